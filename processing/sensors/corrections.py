"""A Neuromag system's fine calibration and cross-talk."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor, local_axes
from isofield.processing.types import Array

_T = TypeVar("_T")
_IMBALANCE_PER_METRE = 100.0
"""The file states a gradiometer's imbalance against a baseline of one centimetre."""


def name_key(name: str) -> str:
    """`MEG 0113`, `MEG0113` and `113` name one channel."""
    return name.replace(" ", "").casefold().removeprefix("meg").lstrip("0")


def look_up(entries: Mapping[str, _T], names: list[str], file: str) -> list[_T]:
    if absent := [name for name in names if name_key(name) not in entries]:
        raise IsofieldError(f"{file} has no channel {name_some(absent)}")
    return [entries[name_key(name)] for name in names]


@dataclass(frozen=True, eq=False)
class FineCalibration:
    """One channel's measured normal, and its gain or its imbalances along x, or x, y and z."""

    normal: Array
    numbers: Array

    def turned(self, sensor: Sensor) -> Sensor:
        """Return the sensor tilted onto its measured normal, the only axis that was measured."""
        old, new = (normal / np.linalg.norm(normal) for normal in (sensor.normal, self.normal))
        cross = np.outer(new, old) - np.outer(old, new)
        transform = np.eye(4)
        transform[:3, :3] += cross + cross @ cross / max(1 + old @ new, 1e-9)
        transform[:3, 3] = sensor.position - transform[:3, :3] @ sensor.position
        return sensor.moved(transform)

    def as_it_reads(self, turned: Sensor) -> Sensor:
        """Add the gain of a magnetometer, or what a gradiometer sees of a uniform field."""
        if not turned.is_gradiometer:
            return replace(turned, weights=turned.weights / self.numbers[0])
        axes = local_axes(turned.normal, turned.tangent)[: len(self.numbers)]
        return replace(
            turned,
            points=np.concatenate([turned.points, np.tile(turned.position, (len(axes), 1))]),
            normals=np.concatenate([turned.normals, axes]),
            weights=np.append(turned.weights, _IMBALANCE_PER_METRE * self.numbers),
        )


@dataclass(frozen=True, eq=False)
class CrossTalk:
    """`matrix` takes the measured channels, in the order of `names`, to the corrected ones."""

    names: list[str]
    matrix: Array

    def for_channels(self, names: list[str], file: str) -> Array:
        rows = look_up({name_key(name): row for row, name in enumerate(self.names)}, names, file)
        return self.matrix[np.ix_(rows, rows)]
