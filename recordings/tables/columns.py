"""What a sample table's headings say about its columns."""

import re
from dataclasses import dataclass

from isofield.processing.sensors.units import parse_unit
from isofield.recordings.tables.text import Shape

_TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0}
_TIME_UNITS |= {"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3}
_TIME_UNITS |= {
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "micros": 1e-6,
    "microseconds": 1e-6,
    "ns": 1e-9,
}
_TIME = re.compile(r"(t|times?|time ?stamps?|(?:date|elapsed) ?time|elapsed|zeit|temps|x value)")
_COUNTER = re.compile(
    r"(|#|n|no\.?|nr\.?|idx|index|row|samples?( ?(index|number|no|#))?|unnamed: 0)"
)
_BRACKETED = re.compile(r"(.*?)\s*[\[(]\s*([^\[\]()]*?)\s*[\])]")
_SUFFIXED = re.compile(r"(.+?)[_ /]+((?:[^_ /]+)(?:(?:/|_per_)(?:s|m|cm|mm))?)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """`unit` is the text that the file gives, and empty where it gives none."""

    name: str
    unit: str = ""

    @property
    def _key(self) -> str:
        return self.name.casefold().replace("_", " ")

    @property
    def is_time(self) -> bool:
        return bool(_TIME.fullmatch(self._key)) or self.seconds is not None

    @property
    def seconds(self) -> float | None:
        """The seconds in one unit of a time column, if it says."""
        named = self.unit.lower() if _TIME.fullmatch(self._key) else ""
        return _TIME_UNITS.get(named or (self._key if self._key != "s" else ""))

    @property
    def may_count_rows(self) -> bool:
        return bool(_COUNTER.fullmatch(self._key))


def _is_unit(text: str) -> bool:
    return parse_unit(text) is not None or text.lower() in _TIME_UNITS


def parse_heading(text: str) -> Column:
    """Split `C1_pT`, `C1 [pT]` or `C1 (fT)` into a name and a unit."""
    # A program that splits headings into words makes `P T` of pT.
    text = re.sub(r"(?<=\w )([fpnumFPNUM]) ([TV])$", r"\1\2", text.strip().strip("'"))
    for pattern in (_BRACKETED, _SUFFIXED):
        if match := pattern.fullmatch(text):
            name, unit = match[1], re.sub("_per_", "/", match[2], flags=re.IGNORECASE)
            is_time = _TIME.fullmatch(name.casefold().replace("_", " "))
            if name and (unit.lower() in _TIME_UNITS if is_time else parse_unit(unit)):
                return Column(name, unit)
    return Column(text)


def find_columns(shape: Shape) -> list[Column] | None:
    """Return the columns as the header names them, or None where there is no header."""
    rows = [_fitted(cells, shape) for cells in shape.headings[-2:]]
    if not rows or (names := rows[-1]) is None:
        return None
    units = [cell.strip("[]()' ") for cell in names]
    given = [unit for unit in units if unit and unit != "-"]
    if len(rows) == 2 and rows[0] is not None and 2 * sum(map(_is_unit, given)) > len(given):
        pairs = zip(map(parse_heading, rows[0]), units, strict=True)
        columns = [Column(c.name, unit if _is_unit(unit) else c.unit) for c, unit in pairs]
        if columns[0].unit.lower() in _TIME_UNITS and not any(c.is_time for c in columns):
            columns[0] = Column("time", columns[0].unit)  # an oscilloscope's X, or x-axis
        return columns
    return [parse_heading(name) for name in names]


def _fitted(cells: list[str], shape: Shape) -> list[str] | None:
    """Return a heading row at the table's width, or None if it is only a title."""
    cells = [cells[0].lstrip("#%/ "), *cells[1:]]
    if shape.delimiter == " ":
        cells = re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?|[\[(][^\])]*[\])]", " ".join(cells))
    while len(cells) > shape.width and not cells[-1]:
        cells.pop()
    filled = sum(map(bool, cells))
    if not filled or (filled == 1 and shape.width > 2):
        return None
    return cells
