"""What the commands share: their options' meaning, and how they talk."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.spec import StepSpec
from isofield.processing.types import Progress, no_progress
from isofield.recordings.options import ImportOptions
from isofield.recordings.pipelines import find_pipeline

Result = dict[str, Any]
BAD_INPUT = 2


def import_options(arguments: Namespace) -> ImportOptions:
    ecg = tuple(name for name in (arguments.ecg or "").split(",") if name.strip())
    return ImportOptions(
        arguments.geometry, arguments.axes, arguments.rate, arguments.unit, ecg, arguments.mains
    )


def chosen_steps(arguments: Namespace) -> list[StepSpec] | None:
    if arguments.pipeline:
        return find_pipeline(arguments.pipeline)
    return [StepSpec.parse(text) for text in arguments.step] if arguments.step else None


def say(message: str) -> None:
    with suppress(OSError):  # the terminal may be gone while a recording is being saved
        print(message, file=sys.stderr, flush=True)


def report_error(error: IsofieldError) -> int:
    say("isofield: " + " ".join(str(error).splitlines()))
    return BAD_INPUT


def show(result: Result, lines: list[str], arguments: Namespace) -> int:
    """Print a result as JSON or as its readable lines, and its warnings on standard error."""
    for warning in result.get("warnings", []):
        say(
            f"warning: {Path(result['file']).name}: {warning}"
            if "file" in result
            else f"warning: {warning}"
        )
    print(json.dumps(result, allow_nan=False) if arguments.json else "\n".join(lines), flush=True)
    return 0


def each_file(arguments: Namespace, job: Callable[[Path], tuple[Result, list[str]]]) -> int:
    """Run a job on every file. A bad one is reported, and stops no other."""
    status = 0
    for path in arguments.files:
        try:
            show(*job(path), arguments)
        except IsofieldError as error:
            status = report_error(error)
            if arguments.json and len(arguments.files) > 1:
                print(json.dumps({"file": str(path), "error": str(error)}), flush=True)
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
    """Show a percentage on a terminal, and nothing in a log."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    try:
        yield lambda share: print(f"\r{label} {share:4.0%}", end="", file=sys.stderr, flush=True)
    finally:
        print("\r" + " " * (len(label) + 6), end="\r", file=sys.stderr, flush=True)
