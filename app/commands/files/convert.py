"""`isofield import`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import import_options, progress_line, show
from isofield.app.commands.files.info import described_with_lines
from isofield.recordings.disk.output import check_output
from isofield.recordings.formats import open_with


def add_arguments(parser: Parser) -> None:
    parser.add_argument("source", type=Path, metavar="SRC")
    parser.add_argument("output", type=Path, metavar="OUT.h5")


def run(arguments: Namespace) -> int:
    check_output(arguments.output, arguments.overwrite, arguments.source)
    options = import_options(arguments)
    with open_with(arguments.source, options) as source, progress_line("Importing") as progress:
        header = source.save(arguments.output, overwrite=arguments.overwrite, progress=progress)
    return show(*described_with_lines(arguments.output, header, source.warnings), arguments)
