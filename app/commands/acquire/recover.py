"""`isofield recover`"""

from argparse import Namespace

from isofield.app.commands.console import progress_line, show
from isofield.app.commands.files.info import describe
from isofield.recordings.library.library import Library
from isofield.recordings.native.recovery import interrupted_recordings, recover


def run(arguments: Namespace) -> int:
    if arguments.output is None:
        found = [str(path) for path in interrupted_recordings(Library().sessions)]
        return show({"interrupted": found}, found or ["No recording waits for recovery"], arguments)
    with progress_line("Recovering") as progress:
        saved = recover(arguments.output, arguments.to, arguments.overwrite, progress)
    return show(*describe(saved.path, saved.header, []), arguments)
