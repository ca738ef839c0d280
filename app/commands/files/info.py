"""`isofield info`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import Result, as_lines, each_file, import_options
from isofield.app.results.history import history_json
from isofield.app.results.summary import recording_json
from isofield.app.results.text import recording_rows
from isofield.recordings.completion import geometry_header
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.options import GeometryOnlyError


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")


def describe(path: Path, header: Header, warnings: list[str]) -> tuple[Result, list[str]]:
    """Return what `info` prints. Commands that write a recording print the same of it."""
    result = {
        "file": str(path),
        **recording_json(header),
        "history": history_json(header),
        "warnings": warnings,
    }
    if "truth" in header.metadata:
        result["truth"] = header.metadata["truth"]
    return result, as_lines(str(path), recording_rows(result))


def run(arguments: Namespace) -> int:
    options = import_options(arguments)

    def job(path: Path) -> tuple[Result, list[str]]:
        try:
            with open_with(path, options) as recording:
                return describe(path, recording.header, recording.warnings)
        except GeometryOnlyError:
            header, warnings = geometry_header(str(path), options.axes)
            result, _ = describe(
                path, header, ["this is a geometry table, with no samples", *warnings]
            )
            rows = [row for row in recording_rows(result) if row[0] in ("Channels", "Geometry")]
            return result | {"sampling_rate_hz": None}, as_lines(str(path), rows)

    return each_file(arguments, job)
