"""`isofield recover`"""

from argparse import Namespace

from isofield.app.commands.console import progress_line, show
from isofield.app.commands.info import describe
from isofield.recordings.native.recovery import recover


def run(arguments: Namespace) -> int:
    with progress_line("Recovering") as progress:
        saved = recover(arguments.output, arguments.to, arguments.overwrite, progress)
    return show(*describe(saved.path, saved.header, []), arguments)
