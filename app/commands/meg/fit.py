"""`isofield fit`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import (
    as_lines,
    as_table,
    opened,
    progress_line,
    show,
    show_failure,
)
from isofield.app.commands.meg.drawing import check_picture, draw
from isofield.app.commands.studies import add_study_options, names_a_study, study_keywords
from isofield.figures.cleaning import effect_rows
from isofield.figures.descriptions import labelled
from isofield.figures.meg.dipoles import group_charts, save_dipoles
from isofield.figures.responses.views import dipole_rows
from isofield.figures.text import quantity
from isofield.recordings.disk.output import check_output
from isofield.workflows.evoked.fitting import Fit, FitSettings, fit_dipoles
from isofield.workflows.studies.study import fit_study


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE|FOLDER")
    add_settings(parser, FitSettings)
    text = "draw the best fit's map, and the dipoles on a head"
    parser.add_argument("--map", type=Path, metavar="OUT.png", help=text)
    parser.add_argument("--table", type=Path, metavar="OUT.csv", help="write a row for each dipole")
    text = "keep a study's averages in this folder, for the next fit"
    parser.add_argument("--work", type=Path, metavar="FOLDER", help=text)
    add_study_options(parser)


def run(arguments: Namespace) -> int:
    check_picture(arguments.map, arguments)
    if arguments.table:
        check_output(arguments.table, arguments.overwrite, arguments.file)
    if names_a_study(arguments.file, arguments.work, arguments):
        return _run_study(arguments)
    with opened(arguments.file, arguments) as recording, progress_line("Fitting") as progress:
        fit = fit_dipoles(recording, progress=progress, **given(arguments, FitSettings))
    draw(arguments.map, fit, arguments)
    if arguments.table:
        save_dipoles([fit], arguments.table, overwrite=arguments.overwrite)
    return show(fit, _lines(fit), arguments)


def _run_study(arguments: Namespace) -> int:
    with progress_line("Fitting") as progress:
        keywords = study_keywords(arguments) | given(arguments, FitSettings)
        results = fit_study(arguments.file, arguments.work, progress=progress, **keywords)
    if arguments.table:
        save_dipoles(results, arguments.table, overwrite=arguments.overwrite)
    if arguments.map and (fits := [one for one in results if isinstance(one, Fit)]):
        from isofield.figures.pictures.canvas import save_panels

        title = labelled(
            f"{fits[0].condition}: the best fit of {len(fits)} subjects", fits[0].simulated
        )
        save_panels(arguments.map, title, group_charts(fits), arguments.overwrite)
    statuses = [
        show(one, _lines(one), arguments) if isinstance(one, Fit) else show_failure(one, arguments)
        for one in results
    ]
    return max(statuses, default=0)


def _lines(fit: Fit) -> list[str]:
    rows = [
        ("Condition", fit.condition),
        ("Frame", fit.frame),
        ("Sphere", f"{quantity(fit.sphere_mm, 'mm', 1)}, {fit.sphere_from}"),
        ("Noise", fit.noise_from),
        ("Cleaning", "; ".join(fit.steps) or "none"),
        *effect_rows(fit.effect),
    ]
    table = [["Time", *(label for label, _ in dipole_rows(None))]]
    for dipole in fit.dipoles:
        table.append(
            [quantity(dipole.time_ms, "ms", 1), *(text for _, text in dipole_rows(dipole))]
        )
    lines = ["  " + line for line in as_table(table)]
    return [*as_lines(labelled(fit.file, fit.simulated), rows), "", *lines]
