"""What happens around an array while it is calibrated.

A real operator does it; a simulator acts it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from isofield.processing.calibration.coupling import Emitter
from isofield.processing.calibration.excitation import Schedule
from isofield.processing.calibration.sweep import SweptCoil
from isofield.processing.sensors.coils import Sensor
from isofield.processing.types import Array


@dataclass(frozen=True, eq=False)
class Drive:
    """Coils follow a schedule: the sensors' own, or `external` ones in the order of its sources."""

    schedule: Schedule
    emitter: Emitter
    external: Sequence[Sensor] = ()
    wiring: Sequence[str] = ()
    """Every coil, in the order of the outputs or of the switch, whether it is driven or not."""


@dataclass(frozen=True, eq=False)
class Wandering:
    """The array moves among driven coils."""

    drive: Drive


@dataclass(frozen=True, eq=False)
class Turning:
    """The array is turned in a steady field of this strength."""

    strength: float


@dataclass(frozen=True, eq=False)
class SweepStep:
    coil: SweptCoil
    place: float


@dataclass(frozen=True, eq=False)
class CommonField:
    """A uniform field of this [3] amplitude alternates at `hz`."""

    hz: float
    amplitude: Array


Scene = Drive | Wandering | Turning | SweepStep | CommonField
