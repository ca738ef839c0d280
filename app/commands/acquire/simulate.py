"""`isofield simulate`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import as_lines, progress_line, show
from isofield.figures.descriptions import recording_rows
from isofield.workflows.files.simulation import SimulationSettings, simulate


def add_arguments(parser: Parser) -> None:
    parser.add_argument("output", type=Path, metavar="OUT.h5")
    add_settings(parser, SimulationSettings)


def run(arguments: Namespace) -> int:
    options = given(arguments, SimulationSettings)
    with progress_line("Simulating") as progress:
        made = simulate(
            arguments.output, overwrite=arguments.overwrite, progress=progress, **options
        )
    return show(made, as_lines(made.file, recording_rows(made)), arguments)
