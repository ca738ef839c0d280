"""Notice numbers that were saved with thousands separators, which would pass for decimals."""

import re
from collections.abc import Sequence
from pathlib import Path

from isofield.processing.errors import IsofieldError

_HUNDREDS = re.compile(r"[-+−]?[1-9]\d\d")
_FEWEST_HUNDREDS = 2
"""One value with three decimals in a thousand is whole by chance."""
_MARKS = {",": "comma", ".": "point"}


def check_no_thousands(path: Path, rows: Sequence[tuple[int, list[str]]]) -> None:
    """Refuse a table in which 1,234 or 1.234 is evidently over a thousand.

    That is so if the mark never stands where only a decimal one could, and either the other mark
    does, or whole hundreds stand in the same column.
    """
    cells = [(n, place, cell) for n, row in rows for place, cell in enumerate(row)]
    grouped, is_decimal = {}, {}
    for mark in _MARKS:
        marked = [c for c in cells if re.fullmatch(rf"[-+−]?\d*[{mark}]\d+([eE].*)?", c[2])]
        grouped[mark] = [c for c in marked if re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", c[2])]
        is_decimal[mark] = len(grouped[mark]) < len(marked)
    for mark, name in _MARKS.items():
        if grouped[mark] and not is_decimal[mark]:
            columns = {place for _, place, _ in grouped[mark]}
            hundreds = sum(p in columns and bool(_HUNDREDS.fullmatch(c)) for _, p, c in cells)
            if any(is_decimal.values()) or hundreds >= _FEWEST_HUNDREDS:
                line, _, cell = grouped[mark][0]
                raise IsofieldError(
                    f"{path.name}, line {line}: the {name} in '{cell}' seems to separate "
                    "thousands; save the numbers without such separators"
                )
