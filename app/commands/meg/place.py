"""`isofield place`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, opened, show
from isofield.figures.meg.placing import placed_rows
from isofield.recordings.disk.output import check_output
from isofield.recordings.edits.placement import write_placement
from isofield.workflows.editing import annotate
from isofield.workflows.meg.placing import PlaceSettings, place


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_settings(parser, PlaceSettings)
    parser.add_argument("--save", action="store_true", help="keep the placement with the recording")
    parser.add_argument(
        "--out", type=Path, metavar="OUT.json", help="write it as a file, for --trans"
    )


def run(arguments: Namespace) -> int:
    if arguments.out:
        check_output(arguments.out, arguments.overwrite, arguments.file)
    with opened(arguments.file, arguments) as recording:
        placed = place(recording, **given(arguments, PlaceSettings))
        if arguments.out:
            check_output(arguments.out, arguments.overwrite)  # it may be a file that was just read
            write_placement(arguments.out, placed.placement)
        if arguments.save:
            annotate(recording, trans=placed.placement)
    return show(placed, as_lines(placed.file, placed_rows(placed)), arguments)
