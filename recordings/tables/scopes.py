"""Recognise the tables of oscilloscopes that state their step or their units apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from isofield.recordings.tables.columns import Column
from isofield.recordings.tables.text import Line, Shape, is_number, parse_number, read_lines, split

_HEADER_LINES = 40
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class ScopeTable:
    """The samples are in the cells from `first_cell` on, from line `first_line` on."""

    columns: list[Column]
    first_line: int
    first_cell: int = 0
    step_s: float | None = None
    delimiter: str = ","

    @property
    def shape(self) -> Shape:
        width = len(self.columns)
        return Shape("\t", width, self.first_line, [], [True] * width)

    def lines(self, path: Path) -> Iterator[Line]:
        cells = slice(self.first_cell, self.first_cell + len(self.columns))
        for number, text in read_lines(path):
            if number >= self.first_line:
                yield number, "\t".join(split(text, self.delimiter)[cells])


def _rigol_sequence(rows: list[_Row], delimiter: str) -> ScopeTable | None:
    """`X,CH1,Start,Increment`, then `Sequence,Volt,-0.3,0.001`, then numbered rows."""
    for (_, names), (number, units) in pairwise(rows):
        keys = [name.casefold() for name in names]
        if "start" in keys and "increment" in keys[: len(units)] and not is_number(units[0]):
            count, step = keys.index("start"), parse_number(units[keys.index("increment")])
            channels = map(Column, names[1:count], units[1:count])
            return ScopeTable([Column("index"), *channels], number + 1, 0, step, delimiter)
    return None


def _rigol_increment(rows: list[_Row], delimiter: str) -> ScopeTable | None:
    """`CH1V,CH2V,t0 = -0.3s, tInc = 0.001`, then the values alone."""
    number, cells = rows[0]
    channels = [Column(m[1], "V") for c in cells if (m := re.fullmatch(r"(CH\d)\(?V\)?", c))]
    steps = [m[1] for c in cells if (m := re.fullmatch(r"tInc\s*=\s*(\S+?)s?", c))]
    if channels and steps and cells[0].startswith("CH"):
        return ScopeTable(channels, number + 1, 0, parse_number(steps[0]), delimiter)
    return None


def _tektronix(rows: list[_Row], delimiter: str) -> ScopeTable | None:
    """Settings stand above `TIME,CH1`, or on older models in the first three cells of the rows."""
    settings = {cells[0].casefold(): cells[1:] for _, cells in rows if cells[1:]}
    if "record length" not in settings or "sample interval" not in settings:
        return None
    units = [unit for unit in settings.get("vertical units", []) if unit] or [""]
    for number, cells in rows:
        if cells[0].casefold() == "time":
            names = [name for name in cells[1:] if name]
            channels = map(
                Column, names, units if len(units) == len(names) else units[:1] * len(names)
            )
            return ScopeTable([Column("time", "s"), *channels], number + 1, 0, None, delimiter)
    number, cells = rows[0]
    if len(cells) >= 5 and all(map(is_number, cells[3:5])) and not any(cells[5:]):
        channel = Column(settings.get("source", ["CH1"])[0], units[0])
        return ScopeTable([Column("time", "s"), channel], number, 3, None, delimiter)
    return None


def scope_table(path: Path) -> ScopeTable | None:
    lines = list(islice(read_lines(path), _HEADER_LINES))
    for delimiter in ",;\t" if lines else "":
        rows = [(number, split(text, delimiter)) for number, text in lines]
        for recognise in (_rigol_sequence, _rigol_increment, _tektronix):
            if found := recognise(rows, delimiter):
                return found
    return None
