"""The two parsers: for the window, and for the commands."""

from pathlib import Path

from isofield.app.arguments.common import Parser, add_import_options
from isofield.app.commands.registry import COMMANDS, Command


def window_parser() -> Parser:
    parser = Parser(prog="isofield", description="Open the window.")
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE")
    add_import_options(parser)
    return parser


def command_parser(chosen: Command | None = None) -> Parser:
    """Return the parser of all commands. Only the chosen one is imported, and has its options."""
    parser = Parser(
        prog="isofield",
        usage="isofield [FILE]\n       isofield COMMAND [--help] ...",
        description="Record, clean and review MCG and MEG. With no command, open the window.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    choices = parser.add_subparsers(title="commands", metavar="", prog="isofield")
    for name, command in COMMANDS.items():
        text = command.summary
        sub = choices.add_parser(name, help=text, description=text, aliases=command.aliases)
        if command is not chosen:
            continue
        command.load().add_arguments(sub)
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        if command.writes:
            sub.add_argument("--overwrite", action="store_true", help="replace an existing output")
        if command.reads:
            add_import_options(sub)
    return parser
