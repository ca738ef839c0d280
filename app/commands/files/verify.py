"""`isofield verify`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import each_file, import_options, progress_line
from isofield.figures.descriptions import describe_verified
from isofield.workflows.files.verifying import Verified, verify


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")


def run(arguments: Namespace) -> int:
    def job(path: Path) -> tuple[Verified, list[str]]:
        with progress_line(f"Verifying {path.name}") as progress:
            found = verify(path, progress=progress, **vars(import_options(arguments)))
        return found, [describe_verified(found)]

    return each_file(arguments, job)
