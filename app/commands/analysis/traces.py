"""`isofield traces`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import opened, show
from isofield.figures.descriptions import labelled_name
from isofield.figures.pictures.canvas import check_picture, save_panels
from isofield.figures.signals.paging import Pager
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.groups import chosen_rows
from isofield.processing.settings import make_settings
from isofield.workflows.signals.spectra import SpanSettings

_USUAL_S = 10.0
_MOST_VALUES = 50_000_000
"""A page is held whole, and this is 400 MB."""


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("output", type=Path, metavar="OUT.png", help="or .svg or .pdf")
    add_settings(parser, SpanSettings)
    parser.add_argument("--butterfly", action="store_true", help="overlay the channels")


def run(arguments: Namespace) -> int:
    check_picture(arguments.output, arguments.overwrite)
    chosen = make_settings(SpanSettings, given(arguments, SpanSettings))
    with opened(arguments.file, arguments) as recording:
        pipeline = chosen.fitted(recording)
        start_s, rate = chosen.from_s or 0.0, recording.sampling_rate_hz
        try:
            start, stop = recording.between(start_s, chosen.to_s or start_s + _USUAL_S)
            if (stop - start) * len(recording.channels) > _MOST_VALUES:
                raise IsofieldError("that span is too long for one picture")
            rows = chosen_rows(pipeline.layout, list(chosen.channels))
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
