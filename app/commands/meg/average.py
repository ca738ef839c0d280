"""`isofield average`"""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, opened, progress_line, say, show, show_failure
from isofield.app.commands.meg.drawing import check_picture, draw
from isofield.app.commands.studies import add_study_options, names_a_study, study_keywords
from isofield.recordings.disk.output import check_output
from isofield.workflows.evoked.averaging import ConditionCount, average
from isofield.workflows.evoked.settings import AverageSettings
from isofield.workflows.studies.study import average_study


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE|FOLDER")
    text = "ends in .h5, .fif or .csv; for a study, a folder"
    parser.add_argument("output", nargs="?", type=Path, metavar="OUT", help=text)
    add_settings(parser, AverageSettings)
    text = "draw the conditions; of a study, the grand average"
    parser.add_argument("--picture", type=Path, metavar="OUT.png", help=text)
    add_study_options(parser)


def _rows(conditions: Sequence[ConditionCount]) -> list[tuple[str, str]]:
    return [
        (c.name, f"{c.averaged} of {c.events} averaged" if c.events else f"{c.averaged} averaged")
        for c in conditions
    ]


def run(arguments: Namespace) -> int:
    check_picture(arguments.picture, arguments)
    if names_a_study(arguments.file, arguments.output, arguments):
        return _run_study(arguments)
    if arguments.output:
        check_output(arguments.output, arguments.overwrite, arguments.file)
    with opened(arguments.file, arguments) as recording, progress_line("Averaging") as progress:
        found = average(recording, progress=progress, **given(arguments, AverageSettings))
    if arguments.output:
        lost = found.save(arguments.output, overwrite=arguments.overwrite)
        found = replace(found, warnings=(*found.warnings, *lost))
    draw(arguments.picture, found, arguments)
    return show(found, as_lines(found.file, _rows(found.conditions)), arguments)


def _run_study(arguments: Namespace) -> int:
    with progress_line("Averaging") as progress:
        study = average_study(
            arguments.file,
            arguments.output,
            overwrite=arguments.overwrite,
            progress=progress,
            **study_keywords(arguments),
            **given(arguments, AverageSettings),
        )
    if study.runs_done_before:
        say(f"{study.runs_done_before} runs were averaged already")
    for one in study.subjects:
        runs = ", ".join(Path(run).name for run in one.runs)
        show(one, as_lines(one.file, [("Runs", runs), *_rows(one.conditions)]), arguments)
    statuses = [show_failure(failure, arguments) for failure in study.failures]
    if (grand := study.grand_average) is not None:
        draw(arguments.picture, grand, arguments)
        rows = [(one.name, f"{one.averaged} subjects") for one in grand.conditions]
        show(grand, as_lines(grand.file, rows), arguments)
    return max(statuses, default=0)
