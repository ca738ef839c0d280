"""`isofield clean`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser, step_options
from isofield.app.commands.console import (
    as_lines,
    chosen_steps,
    import_options,
    progress_line,
    show,
)
from isofield.app.commands.files.info import describe
from isofield.figures.text import quantity
from isofield.processing.noise.comparison import reduction_db
from isofield.processing.steps.spec import StepSpec
from isofield.recordings import open_recording
from isofield.recordings.cleaning import cleaned, fitted_pipeline
from isofield.recordings.formats import open_with
from isofield.recordings.output import check_output
from isofield.workflows.results import rounded

_COMPARED_S = 10.0


def add_arguments(parser: Parser) -> None:
    parser.add_argument("source", type=Path, metavar="IN")
    parser.add_argument("output", type=Path, metavar="OUT.h5")
    step_options(parser)


def run(arguments: Namespace) -> int:
    check_output(arguments.output, arguments.overwrite, arguments.source)
    steps, options = chosen_steps(arguments), import_options(arguments)
    with open_with(arguments.source, options) as source, progress_line("Cleaning") as progress:
        pipeline = fitted_pipeline(source, [StepSpec("auto")] if steps is None else steps)
        header = cleaned(source, pipeline).save(
            arguments.output, overwrite=arguments.overwrite, progress=progress
        )
        middle = max(0, source.samples // 2 - round(_COMPARED_S / 2 * source.sampling_rate_hz))
        span = middle, middle + round(_COMPARED_S * source.sampling_rate_hz)
        with open_recording(arguments.output) as saved:
            fall_db = reduction_db(
                source.read(*span), saved.read(*span), source.layout, saved.layout
            )
    result, lines = describe(arguments.output, header, source.warnings)
    result |= {
        "steps": pipeline.steps,
        "notes": pipeline.notes,
        "reduction_db": rounded(fall_db, 1),
    }
    rows = [("Step", step) for step in pipeline.steps] + [("Note", note) for note in pipeline.notes]
    rows.append(("Reduction", quantity(fall_db, "dB", 1)))
    return show(result, lines + as_lines("Cleaning", rows), arguments)
