"""`isofield design`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, as_table, progress_line, show
from isofield.figures.design import design_figure, design_rows, design_table
from isofield.recordings.disk.output import check_output
from isofield.workflows.gradiometers import DesignSettings, design


def add_arguments(parser: Parser) -> None:
    add_settings(parser, DesignSettings)
    add = parser.add_argument
    add("--out", type=Path, metavar="OUT.csv", help="save the array as a geometry table")
    add("--plot", type=Path, metavar="OUT.png", help="draw H(k) and the responses")


def run(arguments: Namespace) -> int:
    if arguments.out:
        check_output(arguments.out, arguments.overwrite)
    with progress_line("Designing") as progress:
        result = design(progress=progress, **given(arguments, DesignSettings))
    if arguments.plot:
        from isofield.figures.pictures.canvas import save_panels

        save_panels(arguments.plot, *design_figure(result), arguments.overwrite)
    if arguments.out:
        result.save(arguments.out, overwrite=arguments.overwrite)
    lines = as_lines(result.coil, design_rows(result, saved=bool(arguments.out)))
    if result.candidates:
        lines += ["", *as_table(design_table(result))]
    return show(result.to_dict(), lines, arguments)
