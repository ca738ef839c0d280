"""`isofield quality`"""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import as_lines, each_file, opened, progress_line
from isofield.figures.cardiac.tables import beat_rows
from isofield.workflows.signals.checking import ScanQuality, quality


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")


def run(arguments: Namespace) -> int:
    def job(path: Path) -> tuple[ScanQuality, list[str]]:
        with opened(path, arguments) as recording, progress_line("Checking") as progress:
            found = quality(recording, progress=progress)
        states = Counter(channel.state for channel in found.channels)
        counted = ", ".join(f"{number} {state}" for state, number in states.items())
        rows = [("Channels", counted or "too short to judge")]
        rows += beat_rows(found.heart)[:3] if found.heart else []
        return found, as_lines(found.file, [*rows, ("Verdict", found.advice)])

    return each_file(arguments, job)
