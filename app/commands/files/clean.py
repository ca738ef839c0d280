"""`isofield clean`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, opened, progress_line, show, show_failure
from isofield.app.commands.files.info import described_with_lines
from isofield.app.commands.studies import add_study_options, names_a_study, study_keywords
from isofield.figures.cleaning import effect_rows
from isofield.figures.text import quantity
from isofield.processing.settings import make_settings
from isofield.recordings import open_recording
from isofield.recordings.cleaning.effects import earlier_effects
from isofield.recordings.disk.output import check_output
from isofield.workflows.files.cleaning import AUTO, CleaningSettings, clean, measure_reduction_db
from isofield.workflows.results import Failure, rounded
from isofield.workflows.studies.runs import clean_study


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "source", type=Path, metavar="IN", help="a recording, a folder or a BIDS dataset"
    )
    parser.add_argument("output", type=Path, metavar="OUT.h5", help="for a study, a folder")
    add_settings(parser, CleaningSettings)
    add_study_options(parser)


def _run_study(arguments: Namespace) -> int:
    with progress_line("Cleaning") as progress:
        keywords = study_keywords(arguments) | given(arguments, CleaningSettings)
        results = clean_study(
            arguments.source,
            arguments.output,
            overwrite=arguments.overwrite,
            progress=progress,
            **keywords,
        )
    statuses = [
        show_failure(one, arguments)
        if isinstance(one, Failure)
        else show(
            one,
            [f"{one.output}: {'done already' if one.was_done else '; '.join(one.steps)}"],
            arguments,
        )
        for one in results
    ]
    return max(statuses)


def run(arguments: Namespace) -> int:
    if names_a_study(arguments.source, arguments.output, arguments):
        return _run_study(arguments)
    check_output(arguments.output, arguments.overwrite, arguments.source)
    settings = make_settings(CleaningSettings, given(arguments, CleaningSettings))
    with opened(arguments.source, arguments) as source, progress_line("Cleaning") as progress:
        pipeline = settings.fitted(source, AUTO)
        header = clean(source, pipeline=pipeline).save(
            arguments.output, overwrite=arguments.overwrite, progress=progress
        )
        with open_recording(arguments.output) as saved:
            fall_db = measure_reduction_db(source, saved)
    effect = earlier_effects(header)[-1]
    warnings = [*source.warnings, *effect.warnings]
    described, lines = described_with_lines(arguments.output, header, warnings)
    cleaning = {
        "steps": pipeline.steps,
        "notes": pipeline.notes,
        "reduction_db": rounded(fall_db, 1),
        "effect": effect.to_dict(),
    }
    rows = [("Step", step) for step in pipeline.steps] + [("Note", note) for note in pipeline.notes]
    rows += [("Reduction", quantity(fall_db, "dB", 1)), *effect_rows(effect)]
    return show(described.to_dict() | cleaning, lines + as_lines("Cleaning", rows), arguments)
