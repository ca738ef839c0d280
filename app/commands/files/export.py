"""`isofield export`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import opened, progress_line, show
from isofield.workflows.files.exporting import ExportSettings, export


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument(
        "output", nargs="?", type=Path, metavar="OUT", help="ends in .fif, .csv or .h5"
    )
    add_settings(parser, ExportSettings)


def run(arguments: Namespace) -> int:
    options = given(arguments, ExportSettings)
    with opened(arguments.file, arguments) as source, progress_line("Exporting") as progress:
        done = export(
            source, arguments.output, overwrite=arguments.overwrite, progress=progress, **options
        )
    kept = [f"  kept: {text}" for text in done.kept_text]
    return show(done, [*done.written, *kept], arguments)
