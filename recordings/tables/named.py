"""Small tables whose columns go by name: sweeps, fields and schedules. And writing any table."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.units import parse_unit
from isofield.processing.types import Array
from isofield.recordings.disk.output import describe_os_error, whole_file
from isofield.recordings.tables.text import DELIMITERS, is_comment, parse_number, read_lines, split
from isofield.recordings.tables.thousands import check_no_thousands

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_WIDEST_ARRAY_CM, _WIDEST_ARRAY_M = 60, 1
"""No array is wider than this, in either unit."""
_UNIT = r"(?:[_ ]*[\[(/]?\s*([^\[\]()\s]+)\s*[\])]?)?"


@dataclass(frozen=True, eq=False)
class NamedTable:
    path: Path
    headings: list[str]
    rows: list[tuple[int, list[str]]]

    def find(self, name: str) -> tuple[int, str] | None:
        """Return the column whose heading matches `name`, and the unit written after that."""
        matches = (
            re.fullmatch(f"(?:{name}){_UNIT}", text, re.IGNORECASE) for text in self.headings
        )
        return next(((place, found[1] or "") for place, found in enumerate(matches) if found), None)

    def texts(self, place: int) -> list[str]:
        return [cells[place].strip() for _, cells in self.rows]

    def holds_words(self, place: int) -> bool:
        """Whether a column has some text and no number, as one of remarks has."""
        values = [parse_number(cells[place]) for _, cells in self.rows]
        return None in values and not any(v is not None and np.isfinite(v) for v in values)

    def numbers(self, place: int) -> Array:
        check_no_thousands(self.path, [(line, [cells[place]]) for line, cells in self.rows])
        values = [parse_number(cells[place]) for _, cells in self.rows]
        if None in values:
            line, cells = self.rows[values.index(None)]
            wanted = f"a number for {self.headings[place]}, found '{cells[place]}'"
            raise IsofieldError(f"{self.path.name}, line {line}: expected {wanted}")
        return np.array(values, float)


def read_named(path: Path, *needed: str, expected: str) -> NamedTable:
    """Read the table under the first line that has the `needed` columns, which are patterns."""
    try:
        lines = list(read_lines(path))
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    for index, (_, text) in enumerate(lines[:50]):
        for delimiter in DELIMITERS:
            headings = [cell.strip() for cell in split(text.lstrip("#% "), delimiter)]
            while headings and not headings[-1]:
                headings.pop()
            if len(headings) > 1 and all(
                NamedTable(path, headings, []).find(name) for name in needed
            ):
                rows = _rows(path, lines[index + 1 :], delimiter, len(headings))
                return _with_units_row(NamedTable(path, headings, rows))
    raise IsofieldError(
        f"{path.name}: " + (f"expected the columns {expected}" if lines else "the file is empty")
    )


def _with_units_row(table: NamedTable) -> NamedTable:
    """Move a first row that holds only units into the headings."""
    units = [cell.strip(" []()-") for cell in table.rows[0][1][: len(table.headings)]]
    if len(table.rows) < 2 or not all(
        unit.lower() in ("", *METRES, "s", "hz", "rad") or parse_unit(unit) for unit in units
    ):
        return table
    headings = [
        f"{heading} [{unit}]" if unit and not _states(heading, unit) else heading
        for heading, unit in zip(table.headings, units, strict=True)
    ]
    return NamedTable(table.path, headings, table.rows[1:])


def _states(heading: str, unit: str) -> bool:
    return unit.lower() == re.split(r"[_ \[(/]", heading.rstrip("])").lower())[-1]


def _rows(
    path: Path, lines: list[tuple[int, str]], delimiter: str, width: int
) -> list[tuple[int, list[str]]]:
    rows = []
    for number, text in lines:
        cells = split(text, delimiter)
        if is_comment(text) or not any(cells):
            continue
        if len(cells) < width or any(cells[width:]):
            raise IsofieldError(
                f"{path.name}, line {number}: expected {width} columns, found {len(cells)}"
            )
        rows.append((number, cells))
    if not rows:
        raise IsofieldError(f"{path.name}: the table has no rows")
    return rows


def unit_by_size(positions: Array) -> str:
    """Return the unit of [points, 3] that state none. An array is some tenths of a metre across."""
    size = np.ptp(positions, axis=0).max() if len(positions) else 0
    return "mm" if size > _WIDEST_ARRAY_CM else "cm" if size > _WIDEST_ARRAY_M else "m"


def as_plain_text(text: str) -> str:
    """Return text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") or text[:1] in ("\t", "\r") else text


def write_table(
    path: Path,
    headings: Sequence[str],
    rows: Iterable[Sequence[Any]],
    overwrite: bool,
    *,
    private: bool = False,
) -> None:
    """Write a CSV file. None is an empty cell."""
    with (
        whole_file(path, overwrite, private=private) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        for cells in (headings, *rows):
            writer.writerow(as_plain_text(c) if isinstance(c, str) else c for c in cells)
