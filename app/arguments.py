"""The command line's grammar. It imports nothing heavy, so `--help` is instant."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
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


def point(text: str) -> list[float]:
    values = [number(part) for part in text.split(",")]
    if len(values) != 3:
        raise argparse.ArgumentTypeError(f"expected X,Y,Z, found {text}")
    return values


def _import_options(parser: Parser) -> None:
    add = parser.add_argument_group("import options").add_argument
    add("--geometry", metavar="TABLE", help="sensor table or preset name")
    add("--axes", default="LSA", help="where the table's x, y and z point (default: LSA)")
    add("--rate", type=positive, metavar="HZ", help="sampling rate, if there is no time column")
    add("--unit", help="unit of the magnetic columns, such as pT or pT/s, if the file has none")
    add("--ecg", metavar="NAME[,NAME]", help="channels that are ECG")
    add("--mains", type=positive, metavar="HZ", help="mains frequency (default: detected)")


def _step_options(parser: Parser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--step",
        action="append",
        metavar='"NAME key=value"',
        help="a cleaning step; may be repeated",
    )
    add("--pipeline", type=Path, metavar="FILE", help="steps saved as JSON, or a preset's name")


def _placement_option(parser: Parser) -> None:
    help_text = (
        "4×4 transform from the array to the head or chest: a FIF file, or a table in metres"
    )
    parser.add_argument("--trans", type=Path, metavar="FILE", help=help_text)


def _setup_options(parser: Parser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--device", metavar="SPEC", help="such as sim:chest36 or lsl:NAME; see `isofield devices`")
    add("--setup", metavar="NAME", help="a saved set-up")
    add = parser.add_argument
    add(
        "--gain", metavar="[CHANNEL=]T,…", help="tesla for one volt or count, for all or by channel"
    )
    add("--rename", metavar="CHANNEL=NAME,…", help="the geometry's names for the device's channels")


def _actions(parser: Parser) -> Callable[[str, str], Parser]:
    actions = parser.add_subparsers(dest="action", metavar="ACTION")

    def action(name: str, text: str) -> Parser:
        sub: Parser = actions.add_parser(name, help=text, description=text)
        sub.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print JSON"
        )
        return sub

    return action


def _setup_actions(parser: Parser) -> None:
    action = _actions(parser)
    action("list", "list the saved set-ups")
    action("delete", "delete a set-up").add_argument("name", metavar="NAME")
    save = action("save", "save a device with its gains and geometry")
    save.add_argument("name", metavar="NAME")
    save.add_argument("--overwrite", action="store_true", help="replace one of that name")
    _setup_options(save)
    _import_options(save)


def _session_actions(parser: Parser) -> None:
    action = _actions(parser)
    action("list", "list the sessions that hold these words").add_argument("words", nargs="*")
    action("show", "show a session with its scans and its log").add_argument("id", metavar="ID")
    new, edit = action("new", "make a session and print its id"), action("edit", "change a session")
    edit.add_argument("id", metavar="ID")
    for sub in (new, edit):
        sub.add_argument("--name", help="the subject's name")
        sub.add_argument("--code", help="the subject's number")
        sub.add_argument("--born", metavar="1970-12-31")
        sub.add_argument("--sex", choices=["female", "male", "other", ""])
        sub.add_argument("--notes")
    sub = action("move", "file a scan under another session")
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("id", metavar="ID")
    delete = action("delete", "move a session or a scan to the trash")
    delete.add_argument("target", metavar="ID|FILE")
    action("undo", "put back what was deleted last")
    for sub in (delete, action("empty-trash", "remove what was deleted, for good")):
        sub.add_argument("--yes", action="store_true", help="do not ask first")
    sub = action("backup", "write some sessions, or all, to a ZIP file")
    sub.add_argument("file", type=Path, metavar="OUT.zip")
    sub.add_argument("ids", nargs="*", metavar="ID")
    sub.add_argument("--overwrite", action="store_true", help="replace an existing output")
    action("restore", "add a backup's sessions").add_argument("file", type=Path, metavar="IN.zip")


def window_parser() -> Parser:
    parser = Parser(prog="isofield", description="Open the window.")
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE")
    _import_options(parser)
    parser.set_defaults(module="window")
    return parser


def command_parser() -> tuple[Parser, list[str]]:
    """Return the parser and its commands' names."""
    parser = Parser(
        prog="isofield",
        usage="isofield [FILE]\n       isofield COMMAND [--help] ...",
        description="Record, clean and review MCG and MEG. With no command, open the window.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="", prog="isofield")

    def command(name: str, text: str, *, reads: bool, writes: bool, **more: Any) -> Parser:
        sub: Parser = commands.add_parser(name, help=text, description=text, **more)
        sub.set_defaults(module="convert" if name == "import" else name)
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        if writes:
            sub.add_argument("--overwrite", action="store_true", help="replace an existing output")
        if reads:
            _import_options(sub)
        return sub

    sub = command("demo", "simulate, record, clean and analyse a heart", reads=False, writes=True)
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder isofield-demo")

    sub = command("info", "describe a recording", reads=True, writes=False)
    sub.add_argument("files", nargs="+", type=Path, metavar="FILE")

    sub = command("import", "convert a recording to the Isofield format", reads=True, writes=True)
    sub.add_argument("source", type=Path, metavar="SRC")
    sub.add_argument("output", type=Path, metavar="OUT.h5")

    sub = command(
        "simulate", "write a simulated recording with its truth", reads=False, writes=True
    )
    sub.add_argument("output", type=Path, metavar="OUT.h5")
    sub.add_argument(
        "--array", metavar="PRESET", help="preset or geometry table (default: chest36)"
    )
    sub.add_argument("--seconds", type=positive, default=30.0, metavar="S", help="default: 30")
    sub.add_argument("--seed", type=int, metavar="N", help="default: 0")
    sub.add_argument("--environment", help="shielded (default), light or ward")
    sub.add_argument("--subject", help="healthy (default), abnormal, ectopic or none")
    sub.add_argument("--errors", help="of gain and pose: none, typical (default) or large")
    sub.add_argument("--faults", metavar="A,B", help="dead, noisy, saturated, hum, spikes, jumps")
    sub.add_argument("--rate", type=positive, metavar="HZ", help="default: 1000")
    sub.add_argument("--bpm", type=positive, help="heart rate (default: 70)")
    sub.add_argument("--mains", type=positive, metavar="HZ", help="default: 50")

    sub = command("record", "record from a device; Ctrl-C stops", reads=True, writes=True)
    sub.add_argument("output", nargs="?", type=Path, metavar="OUT.h5")
    _setup_options(sub)
    sub.add_argument("--seconds", type=positive, metavar="S", help="default: until stopped")
    sub.add_argument("--session", metavar="ID", help="file the scan in a session, not as OUT.h5")
    sub.add_argument("--empty-room", action="store_true", help="mark it as a scan of the room")
    sub.add_argument("--quality", action="store_true", help="print the verdict every 5 s")

    sub = command("recover", "finish an interrupted recording", reads=False, writes=True)
    sub.add_argument("output", nargs="?", type=Path, metavar="OUT.h5", help="omit it to list them")
    sub.add_argument("--to", type=Path, metavar="DIR", help="write the file in another folder")

    sub = command("quality", "judge the channels and the scan", reads=True, writes=False)
    sub.add_argument("files", nargs="+", type=Path, metavar="FILE")

    sub = command("devices", "list the kinds of device, or look for one", reads=False, writes=False)
    sub.add_argument("device", nargs="?", metavar="SPEC", help="such as lsl, serial or nidaq")

    _setup_actions(command("setups", "list, save and delete set-ups", reads=False, writes=False))
    _session_actions(command("sessions", "find and manage sessions", reads=False, writes=False))

    sub = command("clean", "filter and project into a new file", reads=True, writes=True)
    sub.add_argument("source", type=Path, metavar="IN")
    sub.add_argument("output", type=Path, metavar="OUT.h5")
    _step_options(sub)

    text = "find, average, map and localise heartbeats"
    sub = command("analyse", text, reads=True, writes=True, aliases=["analyze"])
    sub.add_argument("files", nargs="+", type=Path, metavar="FILE")
    _step_options(sub)
    sub.add_argument("--map", type=Path, metavar="OUT.png", help="draw the beat and its maps")
    sub.add_argument("--chest-mm", type=number, metavar="Z", help="height of the chest's surface")
    _placement_option(sub)

    sub = command("fit", "fit dipoles to an evoked MEG response", reads=True, writes=True)
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("--condition", metavar="NAME", help="needed where the file has several")
    sub.add_argument("--from-ms", type=number, metavar="MS", help="default: the strongest instant")
    sub.add_argument("--to-ms", type=number, metavar="MS")
    sub.add_argument("--sphere-mm", type=point, metavar="X,Y,Z", help="the head's centre")
    sub.add_argument("--noise", type=Path, metavar="COV.fif", help="default: from the baseline")
    sub.add_argument("--map", type=Path, metavar="OUT.png", help="draw the best fit's field map")
    _placement_option(sub)
    return parser, list(commands.choices)
