"""The kinds of value, and the options, that several commands share."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes `-20,0,40` for a value and not for an option."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")


def number(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def positive(text: str) -> float:
    if not number(text) > 0:
        raise argparse.ArgumentTypeError(f"must be above zero, not {text}")
    return float(text)


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be 1 or more, not {text}")
    return int(text)


def add_import_options(parser: Parser) -> None:
    add = parser.add_argument_group("import options").add_argument
    add("--geometry", metavar="TABLE", help="sensor table or preset name")
    add("--axes", default="LSA", help="where the table's x, y and z point (default: LSA)")
    add("--rate", type=positive, metavar="HZ", help="sampling rate, if there is no time column")
    add("--unit", help="unit of the magnetic columns, such as pT or pT/s, if the file has none")
    add("--ecg", metavar="NAME[,NAME]", help="channels that are ECG")
    add(
        "--dataset",
        metavar="NAME",
        help="which dataset, variable, group or stream, if there are several",
    )
    add("--mains", type=positive, metavar="HZ", help="mains frequency (default: detected)")
    add("--ignore-checksums", action="store_true", help="open a damaged Isofield file anyway")


def actions(parser: Parser) -> Callable[[str, str], Parser]:
    listed = parser.add_subparsers(dest="action", metavar="ACTION")

    def action(name: str, text: str) -> Parser:
        sub: Parser = listed.add_parser(name, help=text, description=text)
        sub.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print JSON"
        )
        return sub

    return action
