"""`isofield simulate`"""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from isofield.app.arguments.common import Parser, positive
from isofield.app.commands.console import progress_line, show
from isofield.app.commands.files.info import describe
from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.processing.cardiac.positions import Grid
from isofield.processing.settings import make_settings


def add_arguments(parser: Parser) -> None:
    parser.add_argument("output", type=Path, metavar="OUT.h5")
    parser.add_argument(
        "--array", metavar="PRESET", help="preset or geometry table (default: chest36)"
    )
    parser.add_argument("--seconds", type=positive, default=30.0, metavar="S", help="default: 30")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    parser.add_argument("--environment", help="shielded (default), light or ward")
    parser.add_argument("--subject", help="healthy (default), abnormal, ectopic or none")
    parser.add_argument(
        "--errors", help="of gain and pose: none, typical (default), large or misplaced"
    )
    parser.add_argument(
        "--faults", metavar="A,B", help="dead, noisy, saturated, hum, spikes, jumps"
    )
    parser.add_argument("--rate", type=positive, metavar="HZ", help="default: 1000")
    parser.add_argument("--bpm", type=positive, help="heart rate (default: 70)")
    parser.add_argument("--mains", type=positive, metavar="HZ", help="default: 50")

    parser.add_argument(
        "--grid", metavar="6x6@40", help="move the array over a grid, --seconds at each place"
    )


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
