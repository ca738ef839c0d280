"""What a user can tell Isofield about a file that does not say it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.units import parse_unit

OPEN_ANYWAY = "To open it anyway, use --ignore-checksums"


class ChecksumError(IsofieldError):
    """The file fails a checksum, so the window offers to go on all the same."""


class MissingRateError(IsofieldError):
    """The file has no clock, so the window asks for the rate."""


class ChoiceError(IsofieldError):
    """The file holds several datasets, so the window offers them."""

    def __init__(self, message: str, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.choices = list(choices)


class FolderError(IsofieldError):
    """The folder is not one recording, though it may hold many."""


class GeometryOnlyError(IsofieldError):
    """The file lists sensors, and has no samples."""


@dataclass(frozen=True)
class ImportOptions:
    """The import options of the command line."""

    geometry: str | None = None
    axes: str = "LSA"
    rate_hz: float | None = None
    unit: str | None = None
    ecg: tuple[str, ...] = ()
    mains_hz: float | None = None
    dataset: str | None = None
    ignore_checksums: bool = False
    averaged: bool = False

    def __post_init__(self) -> None:
        for name, value in (("sampling rate", self.rate_hz), ("mains frequency", self.mains_hz)):
            if value is not None and not 0 < value < math.inf:
                raise IsofieldError(f"the {name} must be above zero, not {value:g}")
        if self.unit is not None and parse_unit(self.unit) is None:
            raise IsofieldError(f"cannot read the unit '{self.unit}'; try fT, pT, nT, T or pT/s")


def choose_dataset(
    path: Path, names: Sequence[str], options: ImportOptions, what: str = "dataset"
) -> str:
    """Return the one that the user named, or the only one."""
    if not names:
        raise IsofieldError(f"{path.name}: it holds no {what} of samples")
    wanted = options.dataset
    if wanted is None and len(names) == 1:
        return names[0]
    for name in names:
        if wanted is not None and name.strip("/").casefold() == wanted.strip("/").casefold():
            return name
    problem = (
        f"choose a {what} with --dataset"
        if wanted is None
        else f"no {what} of samples is called '{wanted}'"
    )
    raise ChoiceError(f"{path.name}: {problem}; it has {name_some(names, 8)}", names)
