"""The option that places an array on the body, which several jobs share."""

from pathlib import Path
from typing import Any

from isofield.processing.sensors.placement import Placement
from isofield.processing.settings import option
from isofield.recordings.edits.placement import read_placement


def placement_setting() -> Any:
    text = "the array's placement: a saved one, a FIF transform, or a 4×4 table in metres"
    return option(None, "Placement", help=text, metavar="FILE")


def chosen_placement(trans: Path | Placement | None) -> Placement | None:
    return read_placement(trans) if isinstance(trans, Path) else trans
