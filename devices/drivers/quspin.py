"""QuSpin QZFM sensors, each on its own serial port."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from isofield.devices.drivers.qzfm import RATE_HZ, TESLA_PER_COUNT, Procedure, Qzfm
from isofield.devices.drivers.serial_port import find_ports
from isofield.devices.protocol import STALL_S, Device, DeviceError, Packet
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.settings import check_choices, option
from isofield.recordings.header import Header

_POLL_S = 0.01
_MOST_AHEAD = 0.25 * RATE_HZ
_PREPARE = {"full": "Start, zero, calibrate", "none": "Already prepared"}
_AXES = {"z": "Z", "y": "Y", "x": "X (triaxial)"}
_MODES = {"keep": "As it is", "z": "Z", "y": "Y", "dual": "Dual"}
_GAINS = {
    "keep": "As it is",
    "0.33": "0.33× (0.9 V/nT)",
    "1": "1× (2.7 V/nT)",
    "3": "3× (8.1 V/nT)",
}


@dataclass(frozen=True)
class QuspinSettings:
    ports: str = option("", "Ports", hint="One for each sensor: COM3,COM4")
    prepare: str = option("full", "At start", choices=_PREPARE)
    axis: str = option("z", "Axis", choices=_AXES)
    mode: str = option("keep", "Axis mode", choices=_MODES)
    gain: str = option("keep", "Analogue gain", choices=_GAINS)

    def __post_init__(self) -> None:
        check_choices(self)


class Quspin(Device):
    name = "quspin"
    title = "QuSpin QZFM"
    Settings = QuspinSettings
    caution = (
        "Not tested with a real sensor. Only auto start and field zero are QuSpin's documented "
        "commands; the others are unofficial and untested."
    )
    actions = (("zero", "Zero field"), ("calibrate", "Calibrate"))
    can_find = True

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self._sensors: list[Qzfm] = []
        self._requests: deque[str] = deque()
        self._procedure: Procedure | None = None
        self._prepared = False

    @classmethod
    def find(cls, settings: Any) -> dict[str, str]:
        return find_ports()

    def open(self) -> Header:
        for name in self.settings.ports.split(","):
            self._sensors.append(Qzfm(name.strip()))
        self._procedure, self._missing = self._on_all("open"), 0
        while self._procedure is not None and not self.stopping.is_set():
            self._take_turn()
        self._prepared = True
        axis = self.settings.axis.upper()
        channels = tuple(Channel(f"Q{n}{axis}", "mag", "T") for n, _ in enumerate(self._sensors, 1))
        scale = np.full(len(channels), TESLA_PER_COUNT)
        # float32 holds the 24-bit counts exactly, and NaN for a garbled line.
        return Header(
            Layout(RATE_HZ, channels),
            np.dtype(np.float32),
            scale,
            metadata={"device": {"name": self.title}},
        )

    def request(self, action: str) -> None:
        self._requests.append(action)

    def _steps(self, sensor: Qzfm, action: str) -> Procedure:
        yield from sensor.read_status()
        if action == "open":
            # After a loose cable a sensor is still locked and zeroed. After a power cut it is not.
            fresh = self.settings.prepare == "full" and not (self._prepared and sensor.is_locked)
            if fresh and not sensor.is_locked:
                yield from sensor.start_up()
            for setting in ("mode", "gain", "axis"):
                if (value := getattr(self.settings, setting)) != "keep":
                    sensor.send(f"{setting} {value}")
            action = "zero" if fresh else ""
        if action == "zero":
            yield from sensor.zero()
        if action:
            yield from sensor.calibrate()

    def _on_all(self, action: str) -> Procedure:
        for doing in zip_longest(*(self._steps(sensor, action) for sensor in self._sensors)):
            yield next(filter(None, doing)) + "…"
        self.warnings = [sensor.warning for sensor in self._sensors if sensor.warning]
        for sensor in self._sensors:
            sensor.counts.clear()
            sensor.send("stream on")

    def _take_turn(self) -> None:
        self.stopping.wait(_POLL_S)
        for sensor in self._sensors:
            sensor.listen()
        if self._procedure is not None:
            self.activity = next(self._procedure, "")
            self._procedure = self._procedure if self.activity else None

    def read(self, timeout_s: float) -> Packet | None:
        if self._requests and self._procedure is None:
            self._procedure = self._on_all(self._requests.popleft())
        self._take_turn()
        if self._procedure is not None:
            return None
        lengths = [len(sensor.counts) for sensor in self._sensors]
        count = min(lengths)
        if max(lengths) - count > _MOST_AHEAD:  # one sensor lags or is silent: it gets a gap
            self._missing = (0 if count else self._missing) + max(lengths) - count
            count = max(lengths)
            if self._missing > STALL_S * RATE_HZ:
                raise DeviceError(
                    f"{self._sensors[int(np.argmin(lengths))].port.name} has stopped sending"
                )
        elif count:
            self._missing = 0
        samples = np.full((count, len(lengths)), np.nan, np.float32)
        for column, sensor in enumerate(self._sensors):
            taken, sensor.counts = sensor.counts[:count], sensor.counts[count:]
            samples[: len(taken), column] = taken
        return Packet(samples, lost=None) if count else None

    def close(self) -> None:
        self._procedure, self.activity = None, ""
        for sensor in self._sensors:
            with suppress(DeviceError):
                sensor.rest()
            sensor.port.close()
        self._sensors = []
