"""The real `nidaqmx` package, with its task replaced: no driver or hardware is at hand."""

import time
from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import nidaqmx
import nidaqmx.stream_readers
import numpy as np
import pytest

from isofield.devices.setup import Setup, load_setup
from isofield.recordings import open_recording
from support.devices.streams import recording

RATE = 2000


class Converter:
    """Three inputs: its own clock in seconds, 1 V and 2 V."""

    def __init__(self):
        self.born, self.overrun, self.tasks = time.monotonic(), False, []

    def _now(self):
        return int((time.monotonic() - self.born) * RATE)

    def task(self):
        self.position = self._now()
        timing = Mock(samp_clk_rate=float(RATE))
        self.tasks.append(
            Mock(in_stream=self, timing=timing, channel_names=[f"Dev1/ai{n}" for n in range(3)])
        )
        wired = Mock(ai_term_cfg=nidaqmx.constants.TerminalConfiguration.DIFF)
        self.tasks[-1].ai_channels = MagicMock(__iter__=lambda _: iter([wired]))
        return self.tasks[-1]

    @property
    def avail_samp_per_chan(self):
        return self._now() - self.position

    def read_many_sample(self, volts, count, timeout):
        if self.overrun:
            self.overrun = False
            raise nidaqmx.errors.DaqError("overwritten", -200279)
        assert volts.shape == (3, count) and volts.flags.c_contiguous
        volts[0], volts[1], volts[2] = (self.position + np.arange(count)) / RATE, 1, 2
        self.position += count
        return count


@pytest.fixture
def converter(monkeypatch):
    fake = Converter()
    monkeypatch.setattr(nidaqmx, "Task", fake.task)
    monkeypatch.setattr(nidaqmx.stream_readers, "AnalogMultiChannelReader", lambda stream: stream)
    return fake


def test_saved_setup_ties_inputs_to_gains_and_geometry(converter, cli, tmp_path):
    table = tmp_path / "sensors.csv"
    table.write_text("name,x_mm,y_mm,z_mm,nx,ny,nz\nRight,-20,0,0,0,0,1\nLeft,20,0,0,0,0,1\n")
    described = [
        "--device",
        "nidaq:Dev1/ai0:2,volts=5",
        "--geometry",
        table,
        "--gain",
        "3e-10,ai1=-5e-10",
    ]
    cli.json("setups", "save", "ward 2", *described, "--rename", "ai0=Left,ai1=Right,ai2=ECG")
    table.unlink()
    cli.json("record", tmp_path / "a.h5", "--setup", "ward 2", "--seconds", 0.1)
    with open_recording(tmp_path / "a.h5") as saved:
        assert [(c.name, c.kind, c.unit) for c in saved.channels] == [
            ("Left", "mag", "T"),
            ("Right", "mag", "T"),
            ("ECG", "ecg", "V"),
        ]
        assert saved.channels[0].sensor.position[0] == 0.02
        assert np.diff(saved.read()[0]) == pytest.approx(3e-10 / RATE, abs=1e-20)
        assert saved.read()[1:, 0].tolist() == [-5e-10, 2]
    task = converter.tasks[0]
    assert (
        task.ai_channels.add_ai_voltage_chan.call_args.kwargs["max_val"] == 5 and task.close.called
    )
    assert load_setup("ward 2").gains == {"*": 3e-10, "ai1": -5e-10}


def test_setup_that_names_an_absent_channel_is_refused(converter, cli, tmp_path):
    words = ("record", tmp_path / "a.h5", "--device", "nidaq:Dev1/ai0:2", "--gain", "ai7=1e-9")
    assert "names the channel ai7" in cli.error(*words)


def test_overrun_restarts_the_task_and_leaves_a_gap(converter, tmp_path):
    with recording(Setup("nidaq"), tmp_path / "a.h5") as take:
        take.wait_for(400)
        converter.overrun = True
        take.wait_for(900)
    known = np.flatnonzero(np.isfinite(take.samples[0]))
    assert len(take.gaps) == 1 and np.ptp(take.samples[0, known] - known / RATE) < 0.08


def test_missing_driver_gets_one_line(cli, tmp_path, monkeypatch):
    missing = Mock(side_effect=nidaqmx.errors.DaqNotFoundError("Could not find an installation"))
    monkeypatch.setattr(nidaqmx, "Task", missing)
    monkeypatch.setattr(nidaqmx.system, "System", SimpleNamespace(local=missing))
    assert "driver is not installed" in cli.error(
        "record", tmp_path / "a.h5", "--device", "nidaq:Dev1/ai0"
    )
    assert "driver is not installed" in cli.error("devices", "nidaq")


@pytest.mark.parametrize(
    ("inputs", "pairs", "refused"),
    [
        ("ai0:15", 8, "ai0 less ai8"),
        ("ai9:1,terminals=diff", 8, "ai1 less ai9"),
        ("ai0:7", 4, "ai0 less ai4"),
        ("ai0:15,terminals=rse", 8, ""),
        ("ai0:7", 8, ""),
        ("ai0:15", 16, ""),
    ],
)
def test_pair_that_overlaps_a_channel_is_refused(
    converter, cli, tmp_path, monkeypatch, inputs, pairs, refused
):
    """The first `pairs` inputs can be differential. With 16, each has its own two pins."""
    ways = nidaqmx.constants.TerminalConfiguration

    def physical(name):
        return Mock(ai_term_cfgs=[ways.DIFF if int(name.split("ai")[1]) < pairs else ways.RSE])

    monkeypatch.setattr(nidaqmx.system, "PhysicalChannel", physical)
    done = cli("record", tmp_path / "a.h5", "--device", f"nidaq:Dev1/{inputs}", "--seconds", 0.05)
    assert done.status == (2 if refused else 0) and refused in done.err
    if not refused:
        assert ("it is the card's own: differential" in done.err) == ("rse" not in inputs)
