"""The two parsers: for the window, and for the commands."""

from pathlib import Path

from isofield.app.arguments import acquire, analysis, arrays, files
from isofield.app.arguments.common import (
    Commands,
    Parser,
    import_options,
)


def window_parser() -> Parser:
    parser = Parser(prog="isofield", description="Open the window.")
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE")
    import_options(parser)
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
    command = Commands(parser)
    sub = command("demo", "simulate, record, clean and analyse a heart", reads=False, writes=True)
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder isofield-demo")

    for group in (acquire, files, analysis, arrays):
        group.add(command)
    return parser, list(command.choices.choices)
