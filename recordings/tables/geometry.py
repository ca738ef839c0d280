"""Read a geometry table: one row a channel, with its position and direction."""

import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import make_sensor
from isofield.processing.sensors.layout import KINDS, MAGNETIC, Channel
from isofield.processing.types import Array
from isofield.recordings.tables.columns import parse_heading
from isofield.recordings.tables.named import METRES, read_named, unit_by_size
from isofield.recordings.tables.text import (
    DELIMITERS,
    Line,
    is_comment,
    is_number,
    parse_number,
    read_lines,
    split,
)

_POSITION = re.compile(r"p?([xyz])(?:[_ ]*[\[(/]?(mm|cm|m)[\])]?)?")
_ALIASES = {
    "channel": "name",
    "label": "name",
    "sensor": "name",
    "ox": "nx",
    "oy": "ny",
    "oz": "nz",
}
_REQUIRED = ("name", "x", "y", "z", "nx", "ny", "nz")
_DIRECTIONS = {"L": (0, 1), "R": (0, -1), "S": (1, 1), "I": (1, -1), "A": (2, 1), "P": (2, -1)}
_FARTHEST = 20.0


@dataclass(frozen=True)
class _Head:
    delimiter: str
    keys: list[str]
    metres: dict[str, float]


def axes_matrix(axes: str) -> Array:
    """Return the matrix that takes a table's x, y, z into the chest frame."""
    matrix = np.zeros((3, 3))
    for column, letter in enumerate(axes.upper()[:3]):
        row, sign = _DIRECTIONS.get(letter, (0, 0))
        matrix[row, column] = sign
    if len(axes) != 3 or not np.linalg.det(matrix):
        raise IsofieldError(
            f"cannot read the axes '{axes}': give one each of L or R, S or I, and A or P"
        )
    return matrix


def read_geometry(path: Path, axes: str = "LSA") -> tuple[list[Channel], list[str]]:
    """Return a channel with a sensor for each row, and warnings. An unstated kind is empty."""
    if path.name.lower().endswith(("_channels.tsv", "_positions.tsv")):
        return _read_fil(path, axes)
    return _read_sensors(path, axes)


def is_geometry(path: Path) -> bool:
    """Whether a table lists sensors, and not samples."""
    if path.name.lower().endswith(("_channels.tsv", "_positions.tsv")):
        return True
    try:
        head, _, assumed = _find_head(path, list(islice(read_lines(path), 50)))
    except (IsofieldError, OSError):
        return False
    return "name" in head.keys and not any("no header" in text for text in assumed)


def _read_fil(path: Path, axes: str) -> tuple[list[Channel], list[str]]:
    """The FIL system has one table of all channels, and one of those whose place is known."""
    stem = path.name.rpartition("_")[0]
    listed, places = (path.with_name(f"{stem}_{part}.tsv") for part in ("channels", "positions"))
    if not places.is_file():
        raise IsofieldError(f"{path.name}: it has no positions, and {places.name} is missing")
    placed, warnings = _read_sensors(places, axes)
    if not listed.is_file():
        return placed, warnings
    table = read_named(listed, "name$", "type$", expected="name and type")
    sensors = {c.name: c for c in placed}
    names, types = (table.texts((table.find(key) or (0, ""))[0]) for key in ("name$", "type$"))
    magnetic = [name for name, kind in zip(names, types, strict=True) if "MEG" in kind.upper()]
    if unplaced := [name for name in magnetic if name not in sensors]:
        warnings.append(f"{places.name} has no position for {name_some(unplaced)}")
    return [*placed, *(Channel(name, "mag", "") for name in unplaced)], warnings


def _read_sensors(path: Path, axes: str) -> tuple[list[Channel], list[str]]:
    turn, lines = axes_matrix(axes), list(read_lines(path))
    if not lines:
        raise IsofieldError(f"{path.name}: the file is empty")
    head, body, warnings = _find_head(path, lines)
    channels: dict[str, Channel] = {}
    cells: dict[bytes, str] = {}
    for number, text in body:
        values = _rejoin_coil(split(text, head.delimiter), head)
        if is_comment(text) or (
            number == body[-1][0] and sum(map(bool, values)) == 1 and " " in text
        ):
            continue
        if values[head.keys.index("x") :][:1] in (["mm"], ["cm"], ["m"]):
            continue  # a row that repeats the header's units
        if number == body[-1][0] and values[0].casefold() in ("total", "sum", "mean", "average"):
            continue  # a spreadsheet's last row
        try:
            channel = _channel(values, head, turn, cells)
            if channel.name.casefold() in channels:
                raise IsofieldError(f"{channel.name} is listed twice")
        except IsofieldError as error:
            raise IsofieldError(f"{path.name}, line {number}: {error}") from None
        channels[channel.name.casefold()] = channel
    if not channels:
        raise IsofieldError(f"{path.name}: the table lists no sensor")
    return list(channels.values()), warnings


def _find_head(path: Path, lines: list[Line]) -> tuple[_Head, list[Line], list[str]]:
    for index, (number, text) in enumerate(lines[:50]):
        for delimiter in DELIMITERS:
            names = [cell.casefold() for cell in split(text.lstrip("#% "), delimiter)]
            places = [_POSITION.fullmatch(name) for name in names]
            keys = [m[1] if m else _ALIASES.get(n, n) for n, m in zip(names, places, strict=True)]
            if {"x", "y", "z"} <= set(keys):
                where = f"{path.name}, line {number}"
                if absent := [key for key in _REQUIRED if key not in keys]:
                    raise IsofieldError(f"{where}: the header has no column {', '.join(absent)}")
                if "px" in names:
                    return _fil_head(path, _Head(delimiter, keys, {}), lines[index + 1 :])
                if not all(m[2] for m in places if m):
                    raise IsofieldError(
                        f"{where}: give the positions' unit, as in x_mm, x_cm or x_m"
                    )
                metres = {m[1]: METRES[m[2]] for m in places if m}
                return _Head(delimiter, keys, metres), lines[index + 1 :], []
            if len(names) == len(_REQUIRED) and all(map(is_number, names[1:])):
                head = _Head(delimiter, list(_REQUIRED), dict.fromkeys("xyz", 1e-3))
                return (
                    head,
                    lines[index:],
                    [f"{path.name} has no header: positions were read as mm"],
                )
    raise IsofieldError(
        f"{path.name}: not a geometry table; expected name, x_mm, y_mm, z_mm, nx, ny, nz"
    )


def _fil_head(path: Path, head: _Head, body: list[Line]) -> tuple[_Head, list[Line], list[str]]:
    """These tables state no unit."""
    columns = [head.keys.index(key) for key in "xyz"]
    rows = (split(text, head.delimiter) for _, text in body)
    values = np.array(
        [[parse_number(row[n]) for n in columns] for row in rows if len(row) > max(columns)], float
    ).reshape(-1, 3)
    unit = unit_by_size(values[np.isfinite(values).all(1)])
    return (
        replace(head, metres=dict.fromkeys("xyz", METRES[unit])),
        body,
        [f"{path.name} states no unit: positions were read as {unit}"],
    )


def _rejoin_coil(cells: list[str], head: _Head) -> list[str]:
    """A coil such as axial:1,-1@0,50/20 is often typed into a CSV file without quotes."""
    if head.delimiter == "," and "coil" in head.keys[: len(cells)]:
        first = head.keys.index("coil")
        if cells[first].lower().startswith(("axial", "planar")):
            last = next((i for i in range(first, len(cells)) if "/" in cells[i]), first)
            return [*cells[:first], ",".join(cells[first : last + 1]), *cells[last + 1 :]]
    return cells


def _channel(values: list[str], head: _Head, turn: Array, cells: dict[bytes, str]) -> Channel:
    row = dict(zip(head.keys, values, strict=False))
    if any(values[len(head.keys) :]) or not row.keys() >= set(_REQUIRED):
        raise IsofieldError(f"expected {len(head.keys)} columns, found {len(values)}")
    name, kind = parse_heading(row["name"]).name, row.get("kind", "").casefold()
    if kind and kind not in KINDS:
        raise IsofieldError(f"the kind '{kind}' is none of {', '.join(KINDS)}")
    if kind and kind not in MAGNETIC:
        return Channel(name, kind, "")

    def vector(*keys: str) -> Array:
        numbers = [parse_number(row.get(key, "")) for key in keys]
        for key, number in zip(keys, numbers, strict=True):
            if number is None or not abs(number) < 1e12:
                raise IsofieldError(f"expected a number for {key}, found '{row.get(key, '')}'")
        return turn @ (np.array(numbers) * [head.metres.get(key, 1) for key in keys])

    position, coil = vector("x", "y", "z"), row.get("coil", "")
    if np.abs(position).max() > _FARTHEST:
        raise IsofieldError(f"{name} lies over {_FARTHEST:g} m away; check the positions' unit")
    planar = coil.lower().startswith("planar") and "ex" in row
    cell = row.get("cell") or cells.setdefault((position.round(6) + 0).tobytes(), name)
    tangent = vector("ex", "ey", "ez") if planar else None
    sensor = make_sensor(position, vector("nx", "ny", "nz"), coil, tangent=tangent, cell=cell)
    return Channel(name, kind, "", sensor=sensor)
