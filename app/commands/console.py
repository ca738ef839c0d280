"""What the commands share: their options' meaning, and how they talk."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.formats import open_with
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.workflows.results import Failure, Json, Result

BAD_INPUT = 2
_BAR = 20


def import_options(arguments: Namespace) -> ImportOptions:
    ecg = tuple(name for name in (arguments.ecg or "").split(",") if name.strip())
    return ImportOptions(
        arguments.geometry,
        arguments.axes,
        arguments.rate,
        arguments.unit,
        ecg,
        arguments.mains,
        arguments.dataset,
        arguments.ignore_checksums,
    )


def opened(path: Path, arguments: Namespace) -> Recording:
    return open_with(path, import_options(arguments))


def say(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone while a recording is being saved
        print(message, file=sys.stderr, flush=True)


def report_error(error: IsofieldError) -> int:
    say(f"isofield: {error}")
    return BAD_INPUT


def show(result: Result | Json, lines: list[str], arguments: Namespace) -> int:
    """Print a result as JSON or as its readable lines, and its warnings on standard error."""
    result = result.to_dict() if isinstance(result, Result) else result
    if sys.stderr.isatty():
        print(" " * 60, end="\r", file=sys.stderr, flush=True)  # clear a progress bar
    for warning in result.get("warnings", []):
        say(
            f"warning: {Path(result['file']).name}: {warning}"
            if "file" in result
            else f"warning: {warning}"
        )
    print(json.dumps(result, allow_nan=False) if arguments.json else "\n".join(lines), flush=True)
    return 0


def show_failure(failure: Failure, arguments: Namespace) -> int:
    """Report a bad file among several."""
    if arguments.json:
        print(json.dumps(failure.to_dict()), flush=True)
    return report_error(IsofieldError(failure.error))


def each_file(arguments: Namespace, job: Callable[[Path], tuple[Result, list[str]]]) -> int:
    """Run a job on every file. A bad one is reported, and stops no other."""
    status = 0
    for path in arguments.files:
        try:
            show(*job(path), arguments)
        except IsofieldError as error:
            if len(arguments.files) == 1:
                raise
            status = show_failure(Failure(str(path), str(error)), arguments)
    return status


def as_lines(title: str, rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(label) for label, _ in rows), default=0)
    return [title, *(f"  {label:<{width}}  {value}" for label, value in rows)]


def as_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return columns of text: the first aligned to the left, and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]


@contextmanager
def progress_line(label: str) -> Iterator[Progress]:
    """Show a bar on a terminal, and nothing in a log."""
    if not sys.stderr.isatty():
        yield no_progress
        return

    def draw(share: float) -> None:
        # The cursor goes back to the start, so that any other line prints over the bar.
        bar = "#" * round(_BAR * share)
        print(f"{label} [{bar:<{_BAR}}] {share:4.0%}", end="\r", file=sys.stderr, flush=True)

    try:
        yield draw
    finally:
        print(" " * (len(label) + _BAR + 9), end="\r", file=sys.stderr, flush=True)
