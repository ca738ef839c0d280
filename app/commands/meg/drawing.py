"""What the commands that give one result and its picture share."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import opened, progress_line


def add_job(parser: Parser, job: Any) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_settings(parser, job.Settings)
    parser.add_argument("--picture", type=Path, metavar="OUT.png", help="or .svg or .pdf")


def check_picture(path: Path | None, arguments: Namespace) -> None:
    if path:
        from isofield.figures.pictures import canvas

        canvas.check_picture(path, arguments.overwrite)


def draw(path: Path | None, result: object, arguments: Namespace) -> None:
    if path:
        from isofield.figures.pictures import canvas, plotting

        canvas.save_panels(path, *plotting.drawn(result), arguments.overwrite)


def run_job(arguments: Namespace, job: Callable[..., Any], label: str) -> Any:
    """Run a workflow on the file, and draw its result if that is asked for."""
    check_picture(arguments.picture, arguments)
    with opened(arguments.file, arguments) as recording, progress_line(label) as progress:
        result = job(recording, progress=progress, **given(arguments, vars(job)["Settings"]))
    draw(arguments.picture, result, arguments)
    return result
