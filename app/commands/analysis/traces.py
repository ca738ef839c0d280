"""`isofield traces`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.analysis.spectrum import span_options
from isofield.app.commands.console import chosen_steps, import_options, show
from isofield.app.results.text import labelled_name
from isofield.app.results.traces.paging import Pager
from isofield.figures.pictures.canvas import check_picture, save_panels
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.groups import chosen_rows
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.formats import open_with

_USUAL_S, _MOST_VALUES = 10.0, 50_000_000


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("output", type=Path, metavar="OUT.png", help="or .svg or .pdf")
    span_options(parser)
    parser.add_argument("--butterfly", action="store_true", help="overlay the channels")


def run(arguments: Namespace) -> int:
    check_picture(arguments.output, arguments.overwrite)
    with open_with(arguments.file, import_options(arguments)) as recording:
        pipeline = fitted_pipeline(recording, chosen_steps(arguments) or [])
        start_s, rate = arguments.from_s or 0.0, recording.sampling_rate_hz
        try:
            start, stop = recording.between(start_s, arguments.to_s or start_s + _USUAL_S)
            if (stop - start) * len(recording.channels) > _MOST_VALUES:
                raise IsofieldError("that span is too long for one picture")
            rows = chosen_rows(pipeline.layout, arguments.channels)
            page = Pager(recording, pipeline).page(start_s, (stop - start) / rate)
        except IsofieldError as error:
            raise error.about(arguments.file.name) from None
    charts = page.charts(rows, arguments.butterfly)
    save_panels(arguments.output, labelled_name(recording), charts, arguments.overwrite)
    result = {
        "file": str(arguments.file),
        "written": [str(arguments.output)],
        "warnings": recording.warnings,
    }
    return show(result, [str(arguments.output)], arguments)
