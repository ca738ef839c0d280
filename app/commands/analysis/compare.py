"""`isofield compare`"""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_table, opened, progress_line, show
from isofield.figures.cardiac.tables import comparison_table
from isofield.workflows.cardiac.analysis import CardiacSettings
from isofield.workflows.cardiac.comparison import compare


def add_arguments(parser: Parser) -> None:
    parser.add_argument("first", type=Path, metavar="FIRST")
    parser.add_argument("second", type=Path, metavar="SECOND")
    add_settings(parser, CardiacSettings)
    parser.add_argument(
        "--map", type=Path, metavar="OUT.png", help="draw the maps and their difference"
    )


def run(arguments: Namespace) -> int:
    if arguments.map:
        from isofield.figures.pictures import canvas, plotting

        canvas.check_picture(arguments.map, arguments.overwrite)
    with (
        opened(arguments.first, arguments) as first,
        opened(arguments.second, arguments) as second,
        progress_line("Analysing") as progress,
    ):
        found = compare(first, second, progress=progress, **given(arguments, CardiacSettings))
    if arguments.map:
        title, panels = plotting.picture_of(found)
        if panels:
            canvas.save_panels(arguments.map, title, panels, arguments.overwrite)
        else:
            missing = f"{arguments.map} was not drawn: there is no averaged beat."
            found = replace(found, warnings=(*found.warnings, missing))
    heading = ("", arguments.first.name, arguments.second.name, "Difference")
    return show(found, as_table([heading, *comparison_table(found)]), arguments)
