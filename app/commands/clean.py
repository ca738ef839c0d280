"""`isofield clean`"""

from argparse import Namespace

from isofield.app.commands.console import (
    as_lines,
    chosen_steps,
    import_options,
    progress_line,
    show,
)
from isofield.app.commands.info import describe
from isofield.processing.pipeline.spec import StepSpec
from isofield.recordings.cleaning import fitted_pipeline, save_cleaned
from isofield.recordings.formats import open_with
from isofield.recordings.output import check_output


def run(arguments: Namespace) -> int:
    check_output(arguments.output, arguments.overwrite, arguments.source)
    steps, options = chosen_steps(arguments), import_options(arguments)
    with open_with(arguments.source, options) as source, progress_line("Cleaning") as progress:
        pipeline = fitted_pipeline(source, [StepSpec("auto")] if steps is None else steps)
        header = save_cleaned(source, pipeline, arguments.output, arguments.overwrite, progress)
    result, lines = describe(arguments.output, header, source.warnings)
    result |= {"steps": pipeline.steps, "notes": pipeline.notes}
    rows = [("Step", step) for step in pipeline.steps] + [("Note", note) for note in pipeline.notes]
    return show(result, lines + as_lines("Cleaning", rows), arguments)
