"""Find how a text table is laid out. Both kinds of table come through here."""

import csv
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.decoding import encoding_of

DELIMITERS = ("\t", ";", ",", "|", " ")
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "?", "missing"}
_CLOCK = re.compile(r"(\d{1,3}):(\d\d):(\d\d(?:\.\d*)?)")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([.,])\d{3})+(?!\1)[.,]\d+")
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_SNIFFED_LINES, _COMPARED_ROWS = 300, 50
_TAIL_BYTES = 1 << 16
"""Enough to look past the zeros that a power cut leaves."""

Line = tuple[int, str]


def read_lines(path: Path) -> Iterator[Line]:
    """Yield the number and the text of each line that holds something."""
    with path.open(encoding=encoding_of(path), errors="replace", newline=None) as file:
        for number, line in enumerate(file, 1):
            if line.strip(' \t\n,;|"\x1a\xa0\ufeff\0'):
                yield number, line.rstrip("\n\x1a\0").lstrip("\ufeff")


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


class WholeRows:
    """Passes rows on, but not a last one that a crash has cut short."""

    def __init__(self, path: Path, lines: Iterator[Line], delimiter: str) -> None:
        self._lines, self._delimiter, self.is_cut_off = lines, delimiter, False
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
            self._is_ended = file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))

    def __iter__(self) -> Iterator[Line]:
        if self._is_ended:
            yield from self._lines
            return
        latest: deque[Line] = deque(maxlen=_COMPARED_ROWS)
        for line in self._lines:
            if latest:
                yield latest[-1]
            latest.append(line)
        rows = [split(text, self._delimiter) for _, text in latest]
        self.is_cut_off = len(rows) > 2 and _is_cut_short(rows[-1], rows[:-1])
        if latest and not self.is_cut_off:
            yield latest[-1]


def _is_cut_short(row: list[str], earlier: list[list[str]]) -> bool:
    """Editors too leave the last line unended, so it must also lack what the others have."""
    if not row or not (is_number(row[0]) or row[0] in ("", "-")):
        return False  # a footer
    if len(row) < min(len(cells) - (not cells[-1]) for cells in earlier if cells):
        return True
    above = [cells[len(row) - 1] for cells in earlier if len(cells) >= len(row)]
    if not above or not all(map(is_number, above)):
        return False
    exponents = [len(cell.lower().partition("e")[2]) for cell in above]
    return not is_number(row[-1]) or len(row[-1].lower().partition("e")[2]) < min(exponents)


def parse_number(cell: str) -> float | None:
    """Return a cell's value, NaN if it is marked as missing, and None if it is text.

    A comma is a decimal comma. A date or a time of day gives seconds.
    """
    text = cell.strip("'")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[\xa0\u202f]", "", text)).replace("−", "-")
    if text.lower() in _MISSING or _SHEET_ERROR.fullmatch(text):
        return float("nan")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return _parse_clock(text) if ":" in text else None


def _parse_clock(text: str) -> float | None:
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_number(cell: str) -> bool:
    value = parse_number(cell)
    return value is not None and value == value


@dataclass(frozen=True)
class Shape:
    """How a sample table is laid out. `headings` are the rows above line `first_line`."""

    delimiter: str
    width: int
    first_line: int
    headings: list[list[str]]
    numeric: list[bool]


def find_shape(path: Path) -> Shape:
    lines = list(islice(read_lines(path), _SNIFFED_LINES))
    if not lines:
        raise IsofieldError(f"{path.name}: the file is empty")
    body = [text for _, text in lines if not is_comment(text)]
    delimiter = _delimiter(body)
    rows = [(number, split(text, delimiter)) for number, text in lines]
    data = [(n, cells) for n, cells in rows if _mostly_numbers(cells) and not is_comment(cells[0])]
    if not data:
        raise IsofieldError(f"{path.name}: not a format that Isofield reads: no rows of numbers")
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    full = [cells for _, cells in data if len(cells) == width]
    numeric = [
        2 * sum(parse_number(cell) is None for cell in column) < max(1, sum(map(bool, column)))
        for column in zip(*full, strict=True)
    ]

    def is_data(cells: list[str]) -> bool:
        wanted = [cell for cell, kept in zip(cells, numeric, strict=False) if kept]
        return all(parse_number(cell) is not None for cell in wanted) and any(map(is_number, cells))

    starts = [n for n, cells in data if is_data(cells) and len(cells) == width]
    if not starts or len(data) < sum(n >= starts[0] for n, _ in rows) / 2:
        raise IsofieldError(f"{path.name}: not a format that Isofield reads: no table of numbers")
    first = starts[0]
    if _counts_columns(dict(rows)[first]) and len(starts) > 1:
        first = starts[1]
    # A faulty first row must get its error, and not pass for a header or a title.
    above = [(n, cells) for n, cells in rows if n < first]
    named = [n for n, cells in above if len(cells) >= width > 1 and not _mostly_numbers(cells)]
    for n, cells in reversed(above):
        values = [cell for cell in cells if is_number(cell)]
        under_header = bool(named) and n > named[-1]
        fractional = len(cells) == width > 2 and not all(cell.isdigit() for cell in values)
        if is_comment(cells[0]) or not (_mostly_numbers(cells) and (under_header or fractional)):
            break
        if not _counts_columns(cells):
            first = n
    return Shape(delimiter, width, first, [cells for n, cells in above if n < first], numeric)


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "%", "//", "```")) and not _SHEET_ERROR.match(
        text.lstrip()
    )


def _mostly_numbers(cells: list[str]) -> bool:
    texts = sum(parse_number(cell) is None for cell in cells)
    return any(map(is_number, cells)) and 2 * texts <= len(cells)


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row of numbers is a header such as 1, 2, 3."""
    cells = cells[1:] if not cells[0] else cells
    return len(cells) >= 3 and any(cells == [str(i + k) for i in range(len(cells))] for k in (0, 1))


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that leaves the most cells readable as numbers."""
    tail = lines[len(lines) // 2 :][-40:]

    def readable(delimiter: str) -> float:
        rows = [split(line, delimiter) for line in tail]
        cells = [cell for row in rows for cell in row]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return 0
        return sum(parse_number(cell) is not None for cell in cells) / len(cells)

    best = max(DELIMITERS, key=readable)
    if best == "," and _is_one_column_of_decimals(lines, tail):
        return "\t"
    if best == "," and readable(";") + readable("\t") > 0:
        return max("\t;", key=readable)
    return best if readable(best) else "\t"


def _is_one_column_of_decimals(lines: list[str], tail: list[str]) -> bool:
    """Tell `-0,024` from two columns of integers, by the header or by a leading zero."""
    if not all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in tail):
        return False
    heading = [
        line for line in lines[: len(lines) // 2] if not any(map(is_number, line.split(",")))
    ]
    if heading:
        return "," not in heading[-1]
    return any(re.search(r",0\d|^\s*-0,|[eE]", line) for line in lines)
