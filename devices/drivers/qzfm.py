"""One QuSpin QZFM sensor's serial protocol.

QuSpin documents only auto start and field zero. The other commands are from an unofficial
driver. That driver's 0.1x gain command contains the reboot byte, so it is not in the table.
"""

import re
import time
from collections import deque
from collections.abc import Callable, Iterator

from isofield.devices.drivers.serial_port import LinePort
from isofield.devices.protocol import DeviceError

RATE_HZ, TESLA_PER_COUNT = 200.0, 1e-14
_COMMANDS = {
    "auto start": b">", "calibrate": b"9", "zero on": b"D", "zero off": b"E", "three axes": b"i",
    "stream on": b"7", "stream off": b"8",
    "mode z": b"C", "mode y": b"F", "mode dual": b"B",
    "axis x": b"G", "axis y": b"@", "axis z": b"?",
    "gain 0.33": b"a", "gain 1": b"`", "gain 3": b"b",
}  # fmt: skip
_MIDDLE = 8_388_608
_STEADY_PT_PER_S, _SETTLED_ERROR, _POOR_FACTOR = 100.0, 0.001, 1.5
LOCK_S, ZERO_S, SETTLE_S, CALIBRATE_S = 300.0, 120.0, 120.0, 100.0
_STATUS_S = 0.6

Procedure = Iterator[str]
"""Yields what it is waiting for, each time it is given a turn."""


class Qzfm:
    """Call `listen` between the turns of a procedure. `counts` gathers the field samples."""

    def __init__(self, port_name: str) -> None:
        self.port = LinePort(port_name, 115_200)
        self.counts: list[float] = []
        self.warning, self._zeroing = "", False
        self._lights: dict[str, bool] = {}
        self._temperature_error: float | None = None
        self._coils: dict[str, deque[tuple[float, float]]] = {}
        self._reply: str | None = None

    def send(self, command: str) -> None:
        self.port.send(_COMMANDS[command])

    def listen(self) -> None:
        for line in self.port.lines():
            if line.startswith("!"):
                self.counts.append(
                    int(line[1:]) - _MIDDLE if re.fullmatch(r"![0-9]{7,8}", line) else float("nan")
                )
            elif line.startswith("#"):
                self._reply = line[1:]
            elif light := re.fullmatch(r"\|(\d)([01])", line):
                self._lights[light[1]] = light[2] == "1"
            elif reading := re.fullmatch(r"~(0[4789])([0-9]+(?:\.[0-9]*)?)", line):
                if reading[1] == "04":
                    self._temperature_error = (float(reading[2]) - _MIDDLE) / 524_288
                else:
                    self._coils.setdefault(reading[1], deque(maxlen=64)).append(
                        (time.monotonic(), float(reading[2]))
                    )

    @property
    def is_locked(self) -> bool:
        return bool(self._lights.get("2") and self._lights.get("3"))

    def _wait(self, doing: str, done: Callable[[], bool], longest_s: float) -> Procedure:
        deadline = time.monotonic() + longest_s
        while not done():
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"{self.port.name}: {doing.lower()} took more than {longest_s:.0f} s"
                )
            yield doing

    def read_status(self) -> Procedure:
        """Stop the samples, since status comes only without them, and hear it."""
        self.send("stream off")
        self._lights, until = {}, time.monotonic() + _STATUS_S
        yield from self._wait(
            "Reading the status", lambda: self.is_locked or time.monotonic() > until, LOCK_S
        )

    def start_up(self) -> Procedure:
        self.send("auto start")
        yield from self._wait(
            "Waking the sensor", lambda: bool(self._lights or self._coils or self._reply), 10
        )
        yield from self._wait("Warming up and locking the laser", lambda: self.is_locked, LOCK_S)

    def _coils_are_steady(self) -> bool:
        def steady(readings: deque[tuple[float, float]]) -> bool:
            now = readings[-1][0]
            recent = [field for at, field in readings if now - at <= 1]
            return now - readings[0][0] >= 0.9 and max(recent) - min(recent) < _STEADY_PT_PER_S

        return len(self._coils) == 3 and all(map(steady, self._coils.values()))

    def zero(self) -> Procedure:
        self.send("three axes")
        self.send("zero on")
        self._coils = {}
        self._zeroing = True
        yield from self._wait("Zeroing the field", self._coils_are_steady, ZERO_S)
        self.send("zero off")
        self._zeroing, self._temperature_error = False, None

        def settled() -> bool:
            return (
                self._temperature_error is not None
                and abs(self._temperature_error) <= _SETTLED_ERROR
            )

        yield from self._wait("Letting the cell's temperature settle", settled, SETTLE_S)

    def rest(self) -> None:
        """Leave the sensor warm and locked, but neither zeroing nor streaming."""
        if self._zeroing:
            self.send("zero off")
        self.send("stream off")

    def calibrate(self) -> Procedure:
        self._reply = None
        self.send("calibrate")
        yield from self._wait("Calibrating", lambda: self._reply is not None, CALIBRATE_S)
        worst = max(map(float, re.findall(r"\d+\.\d+", self._reply or "")), default=0)
        poor = f"{self.port.name}: the calibration factor {worst:g} is poor; zero the field again"
        self.warning = poor if worst > _POOR_FACTOR else ""
