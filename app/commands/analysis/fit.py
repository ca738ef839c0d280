"""`isofield fit`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, as_table, opened, progress_line, show
from isofield.figures.cleaning import effect_rows
from isofield.figures.descriptions import labelled
from isofield.figures.responses.views import dipole_rows
from isofield.figures.text import quantity
from isofield.workflows.evoked.fitting import Fit, FitSettings, fit_dipoles


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add_settings(parser, FitSettings)
    text = "draw the best fit's map, and the dipoles on a head"
    parser.add_argument("--map", type=Path, metavar="OUT.png", help=text)


def run(arguments: Namespace) -> int:
    if arguments.map:
        from isofield.figures.pictures import canvas, plotting

        canvas.check_picture(arguments.map, arguments.overwrite)
    with opened(arguments.file, arguments) as recording, progress_line("Fitting") as progress:
        fit = fit_dipoles(recording, progress=progress, **given(arguments, FitSettings))
    if arguments.map:
        canvas.save_panels(arguments.map, *plotting.picture_of(fit), arguments.overwrite)
    return show(fit, _lines(fit), arguments)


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
