"""What has been measured about each channel of one array."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from isofield.processing.sensors.coils import Sensor

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Trim:
    """One channel. It reads `gain` times the field, plus `offset`, and `delay_s` late.

    `tesla_per_volt` is for a channel that does not give tesla. `position` and `direction` are in
    the sensors' frame. `areas` has each coil of a gradiometer against its nominal area, and
    `noise` the density in each band of the daily check.
    """

    tesla_per_volt: float | None = None
    gain: float = 1.0
    offset: float = 0.0
    delay_s: float = 0.0
    position: Vector | None = None
    direction: Vector | None = None
    areas: Vector | None = None
    noise: Vector | None = None
    bad: bool = False

    @property
    def factor(self) -> float:
        """What turns the device's number into the field."""
        return (self.tesla_per_volt or 1.0) / self.gain


@dataclass(frozen=True, eq=False)
class Calibration:
    """`procedures` say how it was made: each one's `name`, `date`, `summary` and `doubts`.

    `complete` tells whether the samples that carry it have had its offsets and delays removed.
    `nominal` has the position and direction that each measured pose took the place of.
    """

    array: str
    date: str
    channels: Mapping[str, Trim]
    procedures: tuple[Mapping[str, Any], ...] = ()
    complete: bool = field(default=False, kw_only=True)
    nominal: Mapping[str, tuple[Vector, Vector]] = field(default_factory=dict, kw_only=True)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those of each procedure's last run, so a poor fit stays until it is done again."""
        return tuple(str(doubt) for run in self.procedures for doubt in run.get("doubts") or ())

    @property
    def warnings(self) -> tuple[str, ...]:
        if not (self.doubts and self.channels):
            return ()
        return (f"The calibration of {self.array} holds a poor fit. {' '.join(self.doubts)}",)

    @property
    def is_pending(self) -> bool:
        return not self.complete and any(t.offset or t.delay_s for t in self.channels.values())


def trimmed(sensor: Sensor, trim: Trim, earlier: Trim) -> Sensor:
    """Return a sensor in its measured pose and balance, given the trim that it has had so far."""
    transform = np.eye(4)
    if trim.direction is not None:
        turn = scipy.spatial.transform.Rotation.align_vectors([trim.direction], [sensor.normal])[0]
        transform[:3, :3] = turn.as_matrix()
    position = sensor.position if trim.position is None else np.array(trim.position)
    transform[:3, 3] = position - transform[:3, :3] @ sensor.position
    weights = sensor.weights
    for areas, power in ((trim.areas, 1), (earlier.areas, -1)):
        if areas and not len(weights) % len(areas):
            weights = weights * np.repeat(areas, len(weights) // len(areas)) ** power
    return replace(sensor.moved(transform), weights=weights)
