"""What a user can tell Isofield about a file that does not say it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from isofield.processing.errors import IsofieldError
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

    def __post_init__(self) -> None:
        for name, value in (("sampling rate", self.rate_hz), ("mains frequency", self.mains_hz)):
            if value is not None and not 0 < value < math.inf:
                raise IsofieldError(f"the {name} must be above zero, not {value:g}")
        if self.unit is not None and parse_unit(self.unit) is None:
            raise IsofieldError(f"cannot read the unit '{self.unit}'; try fT, pT, nT, T or pT/s")
