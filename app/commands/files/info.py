"""`isofield info`"""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import as_lines, each_file, opened
from isofield.figures.descriptions import recording_rows
from isofield.recordings.completion import geometry_header
from isofield.recordings.header import Header
from isofield.recordings.options import GeometryOnlyError
from isofield.workflows.files.description import Description, describe_header


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")


def described_with_lines(
    path: Path, header: Header, warnings: list[str]
) -> tuple[Description, list[str]]:
    """Return what `info` prints. Commands that write a recording print the same of it."""
    described = describe_header(path, header, warnings)
    return described, as_lines(str(path), recording_rows(described))


def run(arguments: Namespace) -> int:
    def job(path: Path) -> tuple[Description, list[str]]:
        try:
            with opened(path, arguments) as recording:
                return described_with_lines(path, recording.header, recording.warnings)
        except GeometryOnlyError:
            header, warnings = geometry_header(str(path), arguments.axes)
        found = describe_header(
            path, header, ["this is a geometry table, with no samples", *warnings]
        )
        rows = [row for row in recording_rows(found) if row[0] in ("Channels", "Geometry")]
        return replace(found, sampling_rate_hz=None), as_lines(str(path), rows)

    return each_file(arguments, job)
