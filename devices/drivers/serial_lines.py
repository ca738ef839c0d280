"""Lines of delimited numbers from a microcontroller, one line a sample."""

import re
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from isofield.devices.drivers.serial_port import LinePort, find_ports
from isofield.devices.protocol import Device, DeviceError, Packet
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import option
from isofield.processing.types import Array
from isofield.recordings.channels import guess_channels
from isofield.recordings.header import Header
from isofield.recordings.labs.stamps import StampedStream
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.columns import Column, parse_heading
from isofield.recordings.tables.text import is_comment, is_number, parse_number

_FIRST_LINES, _WAIT_S, _MEASURE_S, _POLL_S = 8, 6.0, 2.0, 0.01


@dataclass(frozen=True)
class SerialSettings:
    port: str = option("", "Port", hint="/dev/ttyUSB0 or COM3")
    baud: int = option(115_200, "Baud")
    rate: float | None = option(None, "Rate (Hz)", hint="Measured if empty")
    columns: tuple[str, ...] = option((), "Columns", hint="time_ms,MCG_pT,ECG")

    def __post_init__(self) -> None:
        if self.baud <= 0 or (self.rate is not None and self.rate <= 0):
            raise IsofieldError("the baud rate and the sampling rate must be above zero")


def _cells(line: str) -> list[str]:
    """Split at the first of tab, semicolon, comma and space that the line has."""
    delimiter = next((d for d in ("\t", ";", ",") if d in line), None)
    return [cell.strip() for cell in line.rstrip(",;").split(delimiter)]


def _values(line: str) -> list[float] | None:
    """Read a line of numbers, which may be labelled as for Arduino's plotter: `x:12,y:34`."""
    values = [parse_number(re.sub(r"^[A-Za-z][^:=]*[:=]\s*", "", cell)) for cell in _cells(line)]
    numbers = [value for value in values if value is not None]
    return numbers if len(numbers) == len(values) and not np.isnan(numbers).all() else None


class SerialLines(Device):
    name = "serial"
    title = "Serial port"
    Settings = SerialSettings
    caution = "Tested through a pseudo-terminal, but not with a real board."
    can_find = True
    _port: LinePort | None = None
    _header: Header | None = None
    _stamped: StampedStream | None = None

    @classmethod
    def find(cls, settings: Any) -> dict[str, str]:
        return find_ports()

    def open(self) -> Header:
        self._port = LinePort(self.settings.port, self.settings.baud)
        self._waiting: list[str] = []
        self._mid_line = True
        if self._header is None:
            self._header = self._describe()
        elif self._stamped is not None:
            self._stamped.forget_clock()  # a board that lost power counts from zero again
        return self._header

    def _lines(self) -> list[str]:
        assert self._port is not None
        self.stopping.wait(_POLL_S)
        lines = self._port.lines()
        if self._mid_line and lines:  # the port may have been opened in the middle of a number
            self._mid_line = False
            return lines[1:] if _values(lines[0]) else lines
        return lines

    def _listen(self, seconds: float, enough: float) -> list[tuple[float, int]]:
        """Collect lines in `_waiting`. Return the time and their count at each arrival."""
        arrivals, count, deadline = [], 0, time.monotonic() + seconds
        while count < enough and time.monotonic() < deadline and not self.stopping.is_set():
            if lines := self._lines():
                self._waiting += lines
                count += sum(_values(line) is not None for line in lines)
                arrivals.append((time.monotonic(), count))
        return arrivals

    def _describe(self) -> Header:
        self._listen(_WAIT_S, _FIRST_LINES)
        rows = [values for line in self._waiting if (values := _values(line))]
        if len(rows) < 2:
            heard = "no lines of numbers; check the baud rate" if self._waiting else "nothing"
            raise DeviceError(f"{self.settings.port} sends {heard}")
        self._width = Counter(map(len, rows)).most_common(1)[0][0]
        columns = self._columns()
        clocks = [
            i
            for i, c in enumerate(columns)
            if c.seconds or c.name.lower() in ("counter", "count", "sample", "index", "n", "seq")
        ]
        self._clock = clocks[0] if clocks else None
        self._kept = [i for i in range(self._width) if i not in clocks]
        if not self._kept:
            raise IsofieldError(f"{self.settings.port} sends a clock, but no channel")
        seconds = columns[clocks[0]].seconds if clocks else None
        rate = self.settings.rate or self._measure_rate(seconds)
        if clocks:
            self._stamped = StampedStream(rate, np.empty((0, len(self._kept))))
            self._tick_s = seconds or 1 / rate
        names = unique_names([columns[i].name or str(i + 1) for i in self._kept])
        channels, scale = guess_channels(
            names, [columns[i].unit for i in self._kept], ImportOptions()
        )
        while not self._fits(_values(self._waiting[0])):
            del self._waiting[0]
        return Header(
            Layout(rate, channels),
            np.dtype(float),
            scale,
            metadata={"device": {"name": self.title}},
        )

    def _fits(self, values: list[float] | None) -> bool:
        return values is not None and len(values) == self._width

    def _columns(self) -> list[Column]:
        if names := list(self.settings.columns):
            if len(names) != self._width:
                raise IsofieldError(
                    f"{len(names)} columns are named, but each line has {self._width}"
                )
            return [parse_heading(name) for name in names]
        for line in self._waiting:
            cells = _cells(line.lstrip("# "))
            if self._fits(_values(line)):
                names = (
                    [m[1] if (m := re.match(r"([A-Za-z][^:=]*)[:=]", c)) else "" for c in cells]
                    if re.search("[:=]", line)
                    else names
                )
                break
            # With one column, or spaces between them, a greeting would pass for a header.
            if (
                len(cells) == self._width
                and re.search("[\t;,]", line)
                and not any(map(is_number, cells))
            ):
                names = cells
        return [parse_heading(name) for name in names or [""] * self._width]

    def _measure_rate(self, seconds_per_tick: float | None) -> float:
        self.activity = "Measuring the sampling rate…"
        arrivals = self._listen(_MEASURE_S, np.inf)
        self.activity, step = "", 0.0
        if seconds_per_tick and self._clock is not None:
            ticks = [
                v[self._clock] for line in self._waiting if (v := _values(line)) and self._fits(v)
            ]
            steps = np.diff(ticks)
            step = (
                steps[(steps >= 0) & (steps <= 1.5 * np.median(steps) + 1)].mean()
                * seconds_per_tick
            )
        elif len(arrivals) > 2 and arrivals[-1][1] > arrivals[0][1]:
            times, counts = np.transpose(arrivals)
            step = 1 / np.polyfit(times - times[0], counts, 1)[0]
        if not step > 0:
            raise DeviceError(f"cannot measure the sampling rate of {self.settings.port}; give it")
        rate = float(f"{1 / step:.2g}")
        rate = rate if abs(rate * step - 1) < 0.005 else float(f"{1 / step:.4g}")
        if not seconds_per_tick:
            self.warnings.append(f"the rate was measured as {rate:g} Hz; give it for exact times")
        return rate

    def _rows(self, lines: list[str]) -> Array:
        """A garbled line was a sample, and becomes NaN. A message is none, and is dropped."""
        rows = []
        for line in lines:
            if self._fits(values := _values(line)):
                rows.append(values)
            elif not is_comment(line) and (values or not re.match(r"[A-Za-z]{2}", line)):
                rows.append([np.nan] * self._width)
        return np.array(rows, float).reshape(-1, self._width)

    def read(self, timeout_s: float) -> Packet | None:
        if self._stamped is not None and (ready := next(self._stamped.packets(), None)):
            return Packet(ready.samples, ready.lost)
        lines, self._waiting = self._waiting or self._lines(), []
        rows = self._rows(lines)
        if self._stamped is None:
            return Packet(rows, lost=None) if len(rows) else None
        rows = rows[np.isfinite(rows[:, self._clock])]
        self._stamped.push(rows[:, self._kept], rows[:, self._clock] * self._tick_s)
        return next((Packet(r.samples, r.lost) for r in self._stamped.packets()), None)

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
