"""`isofield devices`"""

from argparse import Namespace
from dataclasses import fields

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import as_lines, show
from isofield.devices.registry import DEVICES, make_device, parse_device


def add_arguments(parser: Parser) -> None:
    parser.add_argument("device", nargs="?", metavar="SPEC", help="such as lsl, serial or nidaq")


def run(arguments: Namespace) -> int:
    if arguments.device:
        device = make_device(*parse_device(arguments.device))
        found = {
            f"{device.name}:{value}": text for value, text in device.find(device.settings).items()
        }
        result = {"found": [{"device": spec, "description": text} for spec, text in found.items()]}
        return show(
            result,
            as_lines(device.title if found else "Nothing was found", list(found.items())),
            arguments,
        )

    lines, listed = [], []
    for name, kind in DEVICES.items():
        target, *others = fields(kind.Settings)
        rows = [
            (
                f"{s.name}=",
                ", ".join(s.metadata["choices"] or ()) or s.metadata["hint"] or s.metadata["label"],
            )
            for s in others
        ]
        lines += as_lines(
            f"{name}:{target.name.upper()}  {kind.title}. {kind.caution}".strip(), rows
        )
        listed.append(
            {"name": name, "title": kind.title, "settings": [s.name for s in (target, *others)]}
        )
    return show({"devices": listed}, lines, arguments)
