"""A stand-in for an NI card that is wired to 16 flat sensors and, by a switch, to 12 coils.

It replaces the tasks of the real `nidaqmx` package, and computes its inputs from its outputs.
"""

import re
import time
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import Mock, patch

import nidaqmx
import nidaqmx.stream_readers
import numpy as np

from support.moving import dipole_field

RATE, VOLTS_PER_TESLA, MOMENT_PER_VOLT = 500, 2.7e9, 2e-6
NOMINAL = np.array([[x, y, 0] for y in (60, 20, -20, -60) for x in (-60, -20, 20, 60)]) / 1e3
COILS = np.repeat([[x, y, -0.08] for y in (0.07, -0.07) for x in (-0.07, 0.07)], 3, axis=0)
WIRING = [2, 0, 1, *range(3, 16)]
"""The input of each sensor. The last input, ai16, is wired to nothing."""


class Task:
    def __init__(self, lab):
        self.lab, self.kind, self.closed, self.channel_names = lab, "", False, []
        self.ai_channels = SimpleNamespace(add_ai_voltage_chan=self._adder("ai"))
        self.ao_channels = SimpleNamespace(add_ao_voltage_chan=self._adder("ao"))
        self.do_channels = SimpleNamespace(add_do_chan=self._adder("do"))
        self.timing, self.in_stream = Mock(), lab
        self.timing.cfg_samp_clk_timing.side_effect = self._time

    def _adder(self, kind):
        def add(names, **_):
            if any(task.kind == kind and not task.closed for task in self.lab.tasks):
                raise nidaqmx.errors.DaqError("reserved", -50103)
            stem, first, last = re.fullmatch(r"(.*?)(\d+)(?::(\d+))?", names).groups()
            self.channel_names = [f"{stem}{n}" for n in range(int(first), int(last or first) + 1)]
            self.kind = kind

        return add

    def _time(self, rate, **_):
        self.timing.samp_clk_rate = rate

    def write(self, values, auto_start):
        values = np.array(values).reshape(len(self.channel_names), -1)
        assert values.dtype == (bool if self.kind == "do" else float)
        self.lab.written[self.kind].append(values)

    def start(self):
        if self.kind == "ai":
            self.lab.position = self.lab.now()
        elif self.kind == "ao":
            self.lab.started = self.lab.now(), self.timing.samp_clk_rate

    def close(self):
        self.closed = True


class Laboratory:
    """`magnet` is the sensor over which a magnet is waved, if any."""

    def __init__(self):
        self.born, self.tasks, self.written = time.monotonic(), [], {"ao": [], "do": []}
        self.random, self.started, self.magnet = np.random.default_rng(0), None, None
        self.positions = NOMINAL + self.random.normal(0, 0.002, NOMINAL.shape)
        normals = np.eye(3)[2] + self.random.normal(0, 0.03, NOMINAL.shape)
        self.gains = VOLTS_PER_TESLA * self.random.normal(1, 0.05, 16)
        self._reads = self.gains[:, None] * normals / np.linalg.norm(normals, axis=1)[:, None]
        moments = np.tile(np.eye(3), (4, 1)) * np.resize([1.03, 0.97], (12, 1)) * MOMENT_PER_VOLT
        self._coupling = np.array(list(map(self._volts, COILS, moments))).T

    def _volts(self, place, moment):
        return (dipole_field(self.positions, place, moment) * self._reads).sum(1)

    def now(self):
        return int((time.monotonic() - self.born) * RATE)

    def task(self):
        self.tasks.append(Task(self))
        return self.tasks[-1]

    @property
    def is_at_zero(self):
        last = [values[-1] for values in self.written.values() if values]
        unclosed = any(task.kind in ("ao", "do") and not task.closed for task in self.tasks)
        return not unclosed and all(values.shape[1] == 1 and not values.any() for values in last)

    @property
    def avail_samp_per_chan(self):
        return self.now() - self.position

    def read_many_sample(self, volts, count, timeout):
        at, sensors = self.position + np.arange(count), np.zeros((16, count))
        if self.started and (course := self.written["ao"][-1]).shape[1] > 1:
            played = ((at - self.started[0]) * self.started[1] / RATE).astype(int)
            played = np.clip(played, 0, course.shape[1] - 1)
            lines = self.written["do"][-1][:, played] if self.written["do"] else 1
            sensors += self._coupling @ (course[:, played] * lines)
        if (magnet := self.magnet) is not None:
            near = self._volts(NOMINAL[magnet] + (0, 0, 0.02), np.array([0, 0, 1e-7]))
            sensors += np.outer(near, np.sin(2 * np.pi * 4 * at / RATE))
        volts[:] = self.random.normal(0, 5e-4, volts.shape)
        volts[WIRING] += sensors
        self.position += count
        return count


@contextmanager
def standing_in():
    lab = Laboratory()
    with (
        patch.object(nidaqmx, "Task", lab.task),
        patch.object(nidaqmx.stream_readers, "AnalogMultiChannelReader", lambda stream: stream),
    ):
        yield lab
