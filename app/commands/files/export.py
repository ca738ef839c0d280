"""`isofield export`"""

from argparse import Namespace

from isofield.app.commands.console import import_options, progress_line, show
from isofield.processing.errors import IsofieldError
from isofield.recordings.exports.export import ExportOptions, export, prepared
from isofield.recordings.exports.fif_files import write_bids
from isofield.recordings.formats import open_with
from isofield.recordings.output import check_output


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
        recording, warnings = prepared(source, options), source.warnings
        if arguments.output:
            warnings += export(recording, arguments.output, arguments.overwrite, progress)
            written.append(str(arguments.output))
        if arguments.bids:
            labels = arguments.subject, arguments.task
            path, more = write_bids(
                recording, arguments.bids, *labels, arguments.overwrite, progress
            )
            written, warnings = [*written, str(path)], warnings + more
    if arguments.deidentify and recording._header.annotations:
        warnings.append(
            "annotations are kept; read them for names that the recording does not know"
        )
    result = {"file": str(arguments.file), "written": written, "samples": recording.samples}
    return show(result | {"warnings": list(dict.fromkeys(warnings))}, written, arguments)
