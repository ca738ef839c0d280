"""`isofield average`"""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, opened, progress_line, show
from isofield.recordings.disk.output import check_output
from isofield.workflows.evoked.averaging import average
from isofield.workflows.evoked.settings import AverageSettings


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument(
        "output", nargs="?", type=Path, metavar="OUT", help="ends in .h5, .fif or .csv"
    )
    add_settings(parser, AverageSettings)


def run(arguments: Namespace) -> int:
    if arguments.output:
        check_output(arguments.output, arguments.overwrite, arguments.file)
    with opened(arguments.file, arguments) as recording, progress_line("Averaging") as progress:
        found = average(recording, progress=progress, **given(arguments, AverageSettings))
    if arguments.output:
        lost = found.save(arguments.output, overwrite=arguments.overwrite)
        found = replace(found, warnings=(*found.warnings, *lost))
    rows = [
        (c.name, f"{c.averaged} of {c.events or c.averaged} averaged") for c in found.conditions
    ]
    return show(found, as_lines(found.file, rows), arguments)
