"""What `clean`, `average` and `fit` share when they are given a whole study."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from isofield.app.arguments.common import Parser, count
from isofield.app.commands.console import import_options
from isofield.processing.errors import IsofieldError
from isofield.recordings.vendors import bids
from isofield.workflows.studies.folders import is_study, recordings_in


def add_study_options(parser: Parser) -> None:
    add = parser.add_argument_group("for a folder or a BIDS dataset").add_argument
    add("--task", default="", metavar="LABEL", help="only the recordings of this BIDS task")
    add("--jobs", type=count, metavar="N", help="processes; default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def names_a_study(path: Path, output: Path | None, arguments: Namespace) -> bool:
    """A BIDS dataset stands for one recording where it has just one, or `--dataset` names one."""
    is_spread = bool(arguments.task or arguments.scheduler)
    if not is_study(path):
        if is_spread and path.exists():
            raise IsofieldError(f"{path}: --task and --scheduler are for a folder of recordings")
        return False
    is_single = bids.is_root(path) and (arguments.dataset or len(recordings_in(path)) == 1)
    to_a_file = output is not None and output.suffix.lower() in (".h5", ".fif", ".csv")
    if is_single and not is_spread and (output is None or to_a_file):
        return False
    if to_a_file:
        choose = ", or choose a recording with --dataset" if bids.is_root(path) else ""
        raise IsofieldError(
            f"{output}: {path} is a study, so name a folder for the results{choose}"
        )
    return True


def study_keywords(arguments: Namespace) -> dict[str, Any]:
    return {
        "task": arguments.task,
        "jobs": arguments.jobs,
        "scheduler": arguments.scheduler,
        "reading": vars(import_options(arguments)),
    }
