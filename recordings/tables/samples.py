"""Read a sample table: one row a sample, one column a channel."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.channels import guess_channels, surveyed
from isofield.recordings.header import Header
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions, MissingRateError
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning
from isofield.recordings.tables.clock import (
    JUDGED_ROWS,
    Clock,
    guess_seconds,
    looks_like_time,
    make_clock,
)
from isofield.recordings.tables.columns import Column, find_columns
from isofield.recordings.tables.scopes import scope_table
from isofield.recordings.tables.text import (
    Line,
    Shape,
    WholeRows,
    find_shape,
    is_comment,
    is_number,
    parse_number,
    read_lines,
    split,
)
from isofield.recordings.tables.thousands import check_no_thousands

_CELLS_AT_ONCE = 500_000
_NEAR_ROWS, _LOOKS = 100, 3
"""Where columns first have a fraction, the rows around show whether it is one."""


class _Spool:
    """The table's numbers in a temporary file, so that a long table needs little memory."""

    def __init__(self, file: IO[bytes], blocks: Iterator[Array], width: int) -> None:
        self._file, self._width = file, width
        self.filled = np.zeros(width, bool)
        self.rows = 0
        for block in blocks:
            block[np.isinf(block)] = np.nan
            file.write(block.tobytes())
            self.filled |= np.isfinite(block).any(0)
            self.rows += len(block)

    def read(self, start: int, stop: int) -> Array:
        self._file.seek(8 * self._width * start)
        content = self._file.read(8 * self._width * (stop - start))
        return np.frombuffer(content).reshape(-1, self._width)

    def column(self, index: int) -> Array:
        size = max(1, _CELLS_AT_ONCE // self._width)
        parts = (self.read(row, row + size)[:, index].copy() for row in range(0, self.rows, size))
        return np.concatenate(list(parts))

    def at(self, rows: Array) -> Array:
        """Return the values at rows that may be fractional or NaN."""
        values = np.full((len(rows), self._width), np.nan)
        known = np.isfinite(rows)
        if known.any():
            below, above = np.floor(rows[known]).astype(int), np.ceil(rows[known]).astype(int)
            table = self.read(below.min(), above.max() + 1)
            left, right = table[below - below.min()], table[above - below.min()]
            values[known] = left + (right - left) * (rows[known] - below)[:, None]
        return values


def open_table(path: Path, options: ImportOptions) -> Recording:
    if scope := scope_table(path):
        if scope.step_s and 0 < scope.step_s < np.inf:
            options = replace(options, rate_hz=float(f"{1 / scope.step_s:.6g}"))
        return open_shaped(path, options, scope.shape, scope.columns, scope.lines(path))
    shape = find_shape(path)
    lines = (line for line in read_lines(path) if line[0] >= shape.first_line)
    return open_shaped(path, options, shape, _columns(path, shape), lines)


def open_shaped(
    path: Path,
    options: ImportOptions,
    shape: Shape,
    columns: list[Column] | None,
    lines: Iterator[Line],
) -> Recording:
    """Open the rows of a table whose shape and columns are known."""
    with ExitStack() as cleanup:
        file = cleanup.enter_context(tempfile.TemporaryFile())
        whole = WholeRows(path, lines, shape.delimiter)
        spool = _Spool(file, _blocks(path, shape, iter(whole)), shape.width)
        if spool.rows < 2:
            raise IsofieldError(f"{path.name}: the table has fewer than two rows of samples")
        clock, others = _clock(path, spool, columns, shape, options)
        warnings = list(clock.warnings)
        named = columns or [Column("")] * shape.width
        if texts := [named[i].name or str(i + 1) for i in others if not shape.numeric[i]]:
            warnings.append(f"left out the text in column {name_some(texts)}")
        kept = [i for i in others if shape.numeric[i] and (named[i].name or spool.filled[i])]
        kept = [i for i in kept if spool.filled[i] or not named[i].is_time]
        if not kept:
            raise IsofieldError(f"{path.name}: the table has no column of samples")
        names = unique_names([named[i].name or str(i + 1) for i in kept])
        channels, scale = guess_channels(names, [named[i].unit for i in kept], options)

        def read(start: int, stop: int) -> Array:
            rows = (
                spool.read(start, stop) if clock.rows is None else spool.at(clock.rows[start:stop])
            )
            return rows[:, kept]

        samples = spool.rows if clock.rows is None else len(clock.rows)
        if whole.is_cut_off:
            warnings.append(cut_off_warning(samples / clock.rate_hz))
        header = Header(Layout(clock.rate_hz, channels), np.dtype(float), scale, samples)
        recording = Recording(path, header, read, file.close, warnings)
        recording = surveyed(recording)
        cleanup.pop_all()
    return recording


def _columns(path: Path, shape: Shape) -> list[Column] | None:
    columns = find_columns(shape)
    if columns is None or len(columns) == shape.width:
        return columns
    if len(columns) == shape.width - 1:  # a delimiter at the end of each row
        first_row = next(text for number, text in read_lines(path) if number == shape.first_line)
        cells = split(first_row, shape.delimiter)
        if not cells[-1]:
            return [*columns, Column("")]
    if any(column.is_time or column.unit for column in columns) and len(columns) > 1:
        raise IsofieldError(
            f"{path.name}, line {shape.first_line}: expected {len(columns)} columns, "
            f"found {shape.width}"
        )
    return None


def _blocks(path: Path, shape: Shape, lines: Iterator[Line]) -> Iterator[Array]:
    footer: Line | None = None
    is_whole = np.ones(shape.width, bool)
    while chunk := list(islice(lines, max(16, _CELLS_AT_ONCE // shape.width))):
        block = None if footer else _parse_plain(chunk, shape)
        if block is None:
            rows = []
            for line in chunk:
                cells = split(line[1], shape.delimiter)
                if is_comment(line[1]) or cells in shape.headings:
                    continue
                if parse_number(cells[0]) is None and shape.numeric[0]:
                    footer = footer or line
                    continue
                if footer:
                    _parse_row(path, footer[0], split(footer[1], shape.delimiter), shape)
                rows.append(_parse_row(path, line[0], cells, shape))
            block = np.array(rows).reshape(-1, shape.width)
        fractions = (block != np.round(block)) & np.isfinite(block)
        for row in np.unique(fractions.argmax(0)[is_whole & fractions.any(0)])[:_LOOKS]:
            near = chunk[max(0, row - _NEAR_ROWS) : row + _NEAR_ROWS]
            check_no_thousands(path, [(n, split(text, shape.delimiter)) for n, text in near])
        is_whole &= ~fractions.any(0)
        yield block


def _parse_plain(chunk: list[Line], shape: Shape) -> Array | None:
    """Parse rows that hold nothing but numbers, quickly. Return None for any others."""
    texts = [text if shape.delimiter == "," else text.replace(",", ".") for _, text in chunk]
    delimiter = shape.delimiter.strip(" ") or None
    try:
        block = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return block if block.shape[1] == shape.width else None


def _parse_row(path: Path, number: int, cells: list[str], shape: Shape) -> list[float]:
    while len(cells) > shape.width and not cells[-1]:
        cells.pop()
    if len(cells) < shape.width and not any(shape.numeric[len(cells) :]):
        cells += [""] * (shape.width - len(cells))
    if len(cells) != shape.width:
        is_last = all(later <= number for later, _ in read_lines(path))
        cut = "; the file is cut off" if is_last and len(cells) < shape.width else ""
        raise IsofieldError(
            f"{path.name}, line {number}: expected {shape.width} columns, found {len(cells)}{cut}"
        )
    values = []
    for column, (cell, numeric) in enumerate(zip(cells, shape.numeric, strict=True), 1):
        value = parse_number(cell) if numeric else np.nan
        if value is None:
            where = f"{path.name}, line {number}"
            raise IsofieldError(f"{where}: '{cell[:30]}' in column {column} is not a number")
        values.append(value)
    return values


def _clock(
    path: Path, spool: _Spool, columns: list[Column] | None, shape: Shape, options: ImportOptions
) -> tuple[Clock, list[int]]:
    """Return the clock, and the columns that are neither its stamps nor row numbers."""
    named = columns or [Column("")]
    counters = [
        i for i, c in enumerate(named) if c.may_count_rows and (np.diff(spool.column(i)) == 1).all()
    ]
    timed = [i for i, c in enumerate(named) if c.is_time and shape.numeric[i] and spool.filled[i]]
    if not timed and not counters and not named[0].unit and looks_like_time(spool.column(0)):
        timed = [0]
    others = [i for i in range(shape.width) if i not in counters + timed]
    if not timed:
        if options.rate_hz is None:
            if worded := [
                c.name
                for c, is_read in zip(named, shape.numeric, strict=False)
                if c.is_time and not is_read
            ]:
                raise MissingRateError(
                    f"{path.name}: the column {worded[0]} holds text, not plain numbers or times; "
                    "correct it, or use --rate HZ"
                )
            raise MissingRateError(f"{path.name}: no time column gives the rate; use --rate HZ")
        return Clock(options.rate_hz), others

    stamps, stated = spool.column(timed[0]), named[timed[0]].seconds
    seconds = stated or guess_seconds(stamps)
    if options.rate_hz and not stated:
        pace = np.nanmax(stamps) - np.nanmin(stamps)
        misfit = {
            u: abs(np.log(max(pace, 1e-9) * u * options.rate_hz / len(stamps)))
            for u in (1, 1e-3, 1e-6)
        }
        seconds = min(misfit, key=lambda unit: misfit[unit])
        if misfit[seconds] > 0.4:
            return Clock(options.rate_hz), others
    if seconds is None:
        raise MissingRateError(f"{path.name}: cannot tell the time column's unit; use --rate HZ")
    try:
        clock = make_clock(
            stamps * seconds, spool.read(0, JUDGED_ROWS)[:, [i for i in others if spool.filled[i]]]
        )
    except IsofieldError as error:
        raise error.about(path.name) from None
    if not stated and seconds != 1:
        unit = "milliseconds" if seconds == 1e-3 else "microseconds"
        clock.warnings.append(f"column {timed[0] + 1} was read as time in {unit}")
    return clock, others


def preview_rows(path: Path, count: int = 12) -> list[list[str]]:
    """Return the first rows of a sample table, under its column names."""
    if scope := scope_table(path):
        shape, columns, lines = scope.shape, scope.columns, scope.lines(path)
    else:
        shape, lines = find_shape(path), read_lines(path)
        columns = _columns(path, shape) or [Column("")] * shape.width
    names = [f"{c.name or i} [{c.unit}]".removesuffix(" []") for i, c in enumerate(columns, 1)]
    rows = (split(text, shape.delimiter) for n, text in lines if n >= shape.first_line)
    return [names, *islice((row for row in rows if any(map(is_number, row))), count)]
