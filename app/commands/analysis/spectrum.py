"""`isofield spectrum`"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from isofield.app.arguments.common import Parser, number, positive, step_options
from isofield.app.commands.console import (
    as_lines,
    chosen_steps,
    import_options,
    progress_line,
    show,
)
from isofield.app.results.text import labelled_name
from isofield.app.results.traces.spectra import find_spectra
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.groups import chosen_rows
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.formats import open_with
from isofield.recordings.output import check_output
from isofield.recordings.tables.named import write_table


def span_options(parser: Parser) -> None:
    step_options(parser)
    add = parser.add_argument
    add(
        "--channels",
        type=lambda text: text.split(","),
        default=[],
        metavar="A,B",
        help="channels, or groups such as grad or left",
    )
    add("--from-s", type=number, metavar="S")
    add("--to-s", type=number, metavar="S")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    span_options(parser)
    parser.add_argument("--window-s", type=positive, default=2.0, metavar="S", help="default: 2")
    parser.add_argument("--picture", type=Path, metavar="OUT.png", help="or .svg or .pdf")
    parser.add_argument("--table", type=Path, metavar="OUT.csv", help="every channel's density")


def run(arguments: Namespace) -> int:
    if arguments.table:
        check_output(arguments.table, arguments.overwrite, arguments.file)
    if arguments.picture:
        from isofield.figures.pictures.canvas import check_picture, save_panels

        check_picture(arguments.picture, arguments.overwrite)
    with (
        open_with(arguments.file, import_options(arguments)) as recording,
        progress_line("Measuring") as progress,
    ):
        pipeline = fitted_pipeline(recording, chosen_steps(arguments) or [])
        try:
            rows = chosen_rows(pipeline.layout, arguments.channels)
            span = (arguments.from_s, arguments.to_s)
            found = find_spectra(recording, pipeline, rows, span, arguments.window_s, progress)
        except IsofieldError as error:
            raise error.about(arguments.file.name) from None
    if arguments.picture:
        save_panels(
            arguments.picture, labelled_name(recording), found.charts(), arguments.overwrite
        )
    if arguments.table:
        headings = ["frequency_hz", *(f"{name} [{found.unit}]" for name in found.names)]
        table = np.column_stack([found.frequencies, found.density.T]).tolist()
        write_table(arguments.table, headings, table, arguments.overwrite)
    median = np.median(found.density, axis=0)
    result = {
        "file": str(arguments.file),
        "channels": found.names,
        "unit": found.unit,
        "frequencies_hz": found.frequencies.tolist(),
        "median_density": median.tolist(),
        "steps": pipeline.steps,
        "warnings": recording.warnings,
    }
    shown = [
        hz for hz in (1, 3, 10, 30, 100, 300) if found.frequencies[1] <= hz < found.frequencies[-1]
    ]
    lines = [
        (f"{hz} Hz", f"{np.interp(hz, found.frequencies, median):.3g} {found.unit}") for hz in shown
    ]
    return show(
        result,
        as_lines(labelled_name(recording), [("Median of", name_some(found.names)), *lines]),
        arguments,
    )
