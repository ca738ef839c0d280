"""Write a simulated recording."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.processing.cardiac.positions import Grid
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings, option
from isofield.processing.types import Progress, no_progress
from isofield.workflows.files.description import Description, describe_header
from isofield.workflows.keywords import keywords_of


@dataclass(frozen=True)
class SimulationSettings(SimulatorSettings):
    seconds: float = option(30.0, "Length (s)", help="how long, at each place", metavar="S")
    grid: str = option("", "Grid", help="move the array over a grid", metavar="6x6@40")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seconds <= 0:
            raise IsofieldError(f"seconds must be above zero, not {self.seconds:g}")


@keywords_of(SimulationSettings)
def simulate(
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress = no_progress,
    **options: Any,
) -> Description:
    """Write a simulated recording, and describe it. `truth` has what it was made from."""
    chosen, path = make_settings(SimulationSettings, options), Path(path)
    settings = SimulatorSettings(
        **{f.name: getattr(chosen, f.name) for f in fields(SimulatorSettings)}
    )
    grid = Grid.parse(chosen.grid) if chosen.grid else None
    return describe_header(
        path, simulate_file(path, settings, chosen.seconds, overwrite, progress, grid)
    )
