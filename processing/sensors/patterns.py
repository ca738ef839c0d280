"""An array as a list of elements that a user places: sensors, or coils."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor, make_sensor
from isofield.processing.sensors.layout import Channel

Vector = tuple[float, ...]
_MOST_ELEMENTS = 1024
_LETTERED_ROWS = 26


@dataclass(frozen=True)
class Element:
    """One row of a geometry table, in metres. `along` is a planar gradiometer's direction.

    `kind` and `cell` are empty where they follow from the coil and the position. `hz` is the tone
    of a coil that has its own.
    """

    name: str
    position: Vector
    normal: Vector = (0.0, 0.0, 1.0)
    coil: str = "point"
    along: Vector = (1.0, 0.0, 0.0)
    kind: str = ""
    cell: str = ""
    hz: float | None = None

    @property
    def is_planar(self) -> bool:
        return self.coil.startswith("planar")

    def sensor(self) -> Sensor:
        along = self.along if self.is_planar else None
        try:
            return make_sensor(self.position, self.normal, self.coil, tangent=along, cell=self.cell)
        except IsofieldError as error:
            raise error.about(self.name) from None


def elements_of(channels: Sequence[Channel]) -> list[Element]:
    """Return the channels that have a sensor. Only a cell that spans several places is named."""
    sensors = {c.name: c.sensor for c in channels if c.sensor is not None}
    places: dict[str, set[Vector]] = {}
    for one in sensors.values():
        places.setdefault(one.cell, set()).add(tuple(one.position.round(6).tolist()))
    return [
        Element(
            channel.name,
            tuple(sensor.position.tolist()),
            tuple(sensor.normal.tolist()),
            sensor.coil,
            tuple(sensor.tangent.tolist()),
            "ref" if channel.kind == "ref" else "",
            sensor.cell if len(places[sensor.cell]) > 1 else "",
        )
        for channel in channels
        if (sensor := channel.sensor) is not None
    ]


def _numbers(text: str, pattern: str, example: str) -> list[float]:
    if not (match := re.fullmatch(pattern + r"@(\d+\.?\d*)", text.replace(" ", "").lower())):
        raise IsofieldError(f"expected {example}, not '{text}'")
    *counts, size_mm = map(float, match.groups())
    if not (1 <= np.prod(counts) <= _MOST_ELEMENTS and size_mm > 0):
        raise IsofieldError(f"'{text}' must have 1 to {_MOST_ELEMENTS} places, and a size")
    return [*counts, size_mm / 1e3]


def grid(text: str) -> list[Element]:
    """Return `COLUMNSxROWS@MM`, in rows from the head down and from the patient's right."""
    columns, rows, pitch = _numbers(text, r"(\d+)[x×](\d+)", "a grid as COLUMNSxROWS@MM")
    return [
        Element(
            f"{chr(ord('A') + row) if rows <= _LETTERED_ROWS else f'R{row + 1}C'}{column + 1}",
            ((column - (columns - 1) / 2) * pitch, ((rows - 1) / 2 - row) * pitch, 0.0),
        )
        for row in range(int(rows))
        for column in range(int(columns))
    ]


def ring(text: str) -> list[Element]:
    """Return `COUNT@RADIUS_MM`, clockwise from the head's side as seen from the front."""
    count, radius = _numbers(text, r"(\d+)", "a ring as COUNT@RADIUS_MM")
    angles = 2 * np.pi * np.arange(count) / count
    return [
        Element(f"R{number}", (float(radius * np.sin(angle)), float(radius * np.cos(angle)), 0.0))
        for number, angle in enumerate(angles, 1)
    ]


def with_axes(elements: Sequence[Element], axes: str) -> list[Element]:
    """Return one element along each of these axes, such as `xyz`, at each place."""
    if not axes or not set(axes) <= set("xyz") or len(set(axes)) < len(axes):
        raise IsofieldError(f"the axes are one or more of x, y and z, not '{axes}'")
    units = dict(zip("xyz", map(tuple, np.eye(3).tolist()), strict=True))
    return [
        Element(
            one.name + (axis.upper() if len(axes) > 1 else ""),
            one.position,
            units[axis],
            along=units["y" if axis == "x" else "x"],
        )
        for one in elements
        for axis in axes
    ]


def check_elements(elements: Sequence[Element]) -> None:
    """Refuse what would be no geometry table."""
    if not elements:
        raise IsofieldError("the array is empty")
    names = [element.name.casefold() for element in elements]
    if twice := sorted({e.name for e in elements if names.count(e.name.casefold()) > 1}):
        raise IsofieldError(f"{name_some(twice)} is listed twice")
    for element in elements:
        if not re.fullmatch(r"\w[\w .+-]*", element.name):
            raise IsofieldError(f"a name takes letters, digits and - . +, not '{element.name}'")
        element.sensor()
    if len({element.hz is None for element in elements}) > 1:
        raise IsofieldError("give every coil a tone, or none")
