"""`isofield export`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser, number, step_options
from isofield.app.commands.console import chosen_steps, import_options, progress_line, show
from isofield.processing.errors import IsofieldError
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.exports.export import ExportOptions, export, prepared, privacy_warnings
from isofield.recordings.exports.fif_files import write_bids
from isofield.recordings.formats import open_with
from isofield.recordings.output import check_output


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument(
        "output", nargs="?", type=Path, metavar="OUT", help="ends in .fif, .csv or .h5"
    )
    parser.add_argument("--bids", type=Path, metavar="ROOT", help="add it to this BIDS dataset")
    parser.add_argument("--subject", default="01", metavar="LABEL", help="for BIDS (default: 01)")
    parser.add_argument("--task", default="rest", metavar="LABEL", help="for BIDS (default: rest)")
    parser.add_argument(
        "--deidentify", action="store_true", help="leave out names, dates and paths"
    )
    parser.add_argument("--from-s", type=number, metavar="S", help="export only from here")
    parser.add_argument("--to-s", type=number, metavar="S")
    step_options(parser)


def run(arguments: Namespace) -> int:
    if not (arguments.output or arguments.bids):
        raise IsofieldError("give OUT.fif, OUT.csv, OUT.h5 or --bids ROOT")
    if arguments.output:
        check_output(arguments.output, arguments.overwrite, arguments.file)
    options, written = ExportOptions(arguments.from_s, arguments.to_s, arguments.deidentify), []
    with (
        open_with(arguments.file, import_options(arguments)) as source,
        progress_line("Exporting") as progress,
    ):
        pipeline = fitted_pipeline(source, chosen_steps(arguments) or [])
        recording = prepared(source, options, pipeline, progress)
        warnings = source.warnings + privacy_warnings(recording, options)
        if arguments.output:
            warnings += export(recording, arguments.output, arguments.overwrite, progress)
            written.append(str(arguments.output))
        if arguments.bids:
            labels = arguments.subject, arguments.task
            path, more = write_bids(
                recording, arguments.bids, *labels, arguments.overwrite, progress
            )
            written, warnings = [*written, str(path)], warnings + more
    result = {"file": str(arguments.file), "written": written, "samples": recording.samples}
    return show(result | {"warnings": list(dict.fromkeys(warnings))}, written, arguments)
