"""`isofield simulate`"""

from argparse import Namespace
from dataclasses import fields

from isofield.app.commands.console import progress_line, show
from isofield.app.commands.files.info import describe
from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.processing.cardiac.positions import Grid
from isofield.processing.settings import make_settings


def run(arguments: Namespace) -> int:
    given = {
        setting.name: getattr(arguments, setting.name) for setting in fields(SimulatorSettings)
    }
    settings = make_settings(SimulatorSettings, {k: v for k, v in given.items() if v is not None})
    with progress_line("Simulating") as progress:
        header = simulate_file(
            arguments.output,
            settings,
            arguments.seconds,
            arguments.overwrite,
            progress,
            arguments.grid and Grid.parse(arguments.grid),
        )
    return show(*describe(arguments.output, header, []), arguments)
