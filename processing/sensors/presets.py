"""The arrays that Isofield knows by name. Their dimensions are in `resources/arrays.json`."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from isofield import resources
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.coils import local_axes, make_sensor
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.types import Array

_Preset = dict[str, Any]
_HEAD_CENTRE = np.array([0.0, 0.0, 0.04])


@cache
def _presets() -> dict[str, _Preset]:
    return resources.load_json("arrays.json")


def preset_titles() -> dict[str, str]:
    """Return each preset's name and a few words on it."""
    return {name: preset["title"] for name, preset in _presets().items()}


def preset_noise(name: str) -> tuple[float, float] | None:
    """Return a preset's typical white noise, per √Hz, and the corner of its 1/f noise."""
    preset = _presets().get(name.lower())
    return (preset["noise_per_root_hz"], preset["noise_corner_hz"]) if preset else None


def preset_layout(name: str, sampling_rate_hz: float = 1000.0) -> Layout:
    """Return a preset array, over the chest or on the head."""
    preset = _presets().get(name.lower())
    if preset is None:
        raise IsofieldError(f"no array is called '{name}'; the presets are {', '.join(_presets())}")
    channels = tuple(_PATTERNS[preset["pattern"]](preset))
    if "radii_mm" in preset:
        return Layout(sampling_rate_hz, channels, body="head", placement=np.eye(4))
    return Layout(sampling_rate_hz, channels)


def _grid(preset: _Preset) -> Iterator[tuple[str, float, float]]:
    """Yield name, x and y, in rows from the head down and from the patient's right."""
    steps = (np.arange(preset["side"]) - (preset["side"] - 1) / 2) * preset["pitch_mm"] * 1e-3
    for (row, y), (column, x) in product(enumerate(-steps), enumerate(steps)):
        yield f"{chr(ord('A') + row)}{column + 1}", x, y


def _square(preset: _Preset) -> Iterator[Channel]:
    for name, x, y in _grid(preset):
        sensor = make_sensor((x, y, 0), (0, 0, 1), preset["coil"], cell=name)
        yield Channel(name, "grad" if sensor.is_gradiometer else "mag", "T", sensor=sensor)


def _hexagonal(preset: _Preset) -> Iterator[Channel]:
    rings, diameter = preset["rings"], preset["diameter_mm"] * 1e-3
    steps = range(-rings, rings + 1)
    places = [(q, r) for r in reversed(steps) for q in steps if abs(q + r) <= rings]
    for number, (q, r) in enumerate(places, 1):
        position = (diameter * (q + r / 2), diameter * r * np.sqrt(3) / 2, 0)
        name = f"C{number}"
        sensor = make_sensor(position, (0, 0, 1), f"loop:{preset['diameter_mm']}", cell=name)
        yield Channel(name, "mag", "T/s", sensor=sensor)


def _triaxial(cell: str, position: Array, axes: Array) -> Iterator[Channel]:
    for letter, direction in zip("XYZ", axes, strict=True):
        sensor = make_sensor(position, direction, cell=cell)
        yield Channel(f"{cell}{letter}", "mag", "T", sensor=sensor)


def _curved(preset: _Preset) -> Iterator[Channel]:
    radius = preset["radius_mm"] * 1e-3
    for (layer, height_mm), (name, arc, y) in product(
        enumerate(preset["layers_mm"], 1), _grid(preset)
    ):
        outward = np.array([np.sin(arc / radius), 0, np.cos(arc / radius)])
        position = (radius + height_mm * 1e-3) * outward + (0, y, -radius)
        yield from _triaxial(f"L{layer}{name}", position, local_axes(outward, (1, 0, 0)))


def _cap(preset: _Preset) -> Iterator[tuple[Array, Array]]:
    """Yield positions and axes on an even spiral over an ellipsoid, tipped back off the face."""
    count, radii = preset["cells"], np.array(preset["radii_mm"]) * 1e-3
    cos, sin = np.cos(np.radians(18)), np.sin(np.radians(18))
    tip = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    for index in range(count):
        height = 1 - 1.2 * (index + 0.5) / count
        around = np.sqrt(1 - height**2) * np.exp(1j * index * np.pi * (3 - np.sqrt(5)))
        direction = tip @ (around.real, around.imag, height)
        yield _HEAD_CENTRE + radii * direction, local_axes(direction / radii)


def _triaxial_cap(preset: _Preset) -> Iterator[Channel]:
    for number, (position, axes) in enumerate(_cap(preset), 1):
        yield from _triaxial(f"P{number:02}", position, axes)


def _helmet(preset: _Preset) -> Iterator[Channel]:
    planar = "planar:1,-1@8.4,-8.4/14"
    for number, (position, (x, y, z)) in enumerate(_cap(preset), 1):
        cell = f"H{number:03}"
        loop = make_sensor(position, z, "loop:24", cell=cell)
        yield Channel(f"{cell}M", "mag", "T", sensor=loop)
        for letter, along in (("X", x), ("Y", y)):
            pair = make_sensor(position, z, planar, tangent=along, cell=cell, per_metre=True)
            yield Channel(f"{cell}{letter}", "grad", "T/m", sensor=pair)


_PATTERNS: dict[str, Callable[[_Preset], Iterator[Channel]]] = {
    "square": _square,
    "hexagonal": _hexagonal,
    "curved": _curved,
    "triaxial_cap": _triaxial_cap,
    "helmet": _helmet,
}
