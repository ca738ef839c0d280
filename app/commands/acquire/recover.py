"""`isofield recover`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import progress_line, show
from isofield.app.commands.files.info import described_with_lines
from isofield.recordings.library.library import Library
from isofield.recordings.native.recovery import interrupted_recordings, recover


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "output", nargs="?", type=Path, metavar="OUT.h5", help="omit it to list them"
    )
    parser.add_argument("--to", type=Path, metavar="DIR", help="write the file in another folder")


def run(arguments: Namespace) -> int:
    if arguments.output is None:
        found = [str(path) for path in interrupted_recordings(Library().sessions)]
        return show({"interrupted": found}, found or ["No recording waits for recovery"], arguments)
    with progress_line("Recovering") as progress:
        saved = recover(arguments.output, arguments.to, arguments.overwrite, progress)
    return show(*described_with_lines(saved.path, saved.header, []), arguments)
