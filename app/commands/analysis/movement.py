"""`isofield movement`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, opened, progress_line, show
from isofield.figures.descriptions import labelled_name
from isofield.figures.signals.movement import movement_rows
from isofield.workflows.files.cleaning import CleaningSettings
from isofield.workflows.signals.movement import follow_movement


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_settings(parser, CleaningSettings)
    parser.add_argument("--picture", type=Path, metavar="OUT.png", help="or .svg or .pdf")


def run(arguments: Namespace) -> int:
    if arguments.picture:
        from isofield.figures.pictures import canvas, plotting

        canvas.check_picture(arguments.picture, arguments.overwrite)
    with opened(arguments.file, arguments) as recording, progress_line("Following") as progress:
        found = follow_movement(recording, progress=progress, **given(arguments, CleaningSettings))
    if arguments.picture:
        canvas.save_panels(arguments.picture, *plotting.picture_of(found), arguments.overwrite)
    return show(found, as_lines(labelled_name(recording), movement_rows(found)), arguments)
