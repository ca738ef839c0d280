"""Run by `test_lsl.py`, inside a network that has only loopback."""

import socket
import threading
import time

import numpy as np
import pylsl
import pytest

from isofield.devices.acquisition import State
from support.streams import recording, wait_until

RATE = 500


@pytest.fixture(autouse=True)
def only_loopback():
    if {name for _, name in socket.if_nameindex()} - {"lo", "sit0", "tunl0", "ip6tnl0"}:
        pytest.skip("not in a private network")


class Sender:
    """An outlet whose channels all carry the sample's number on the sender's clock."""

    def __init__(self, channels, stored_as="float32", zero=None):
        info = pylsl.StreamInfo("Bench", "MEG", len(channels), RATE, stored_as, "bench-1")
        listed = info.desc().append_child("channels")
        for described in channels:
            node = listed.append_child("channel")
            for key, value in zip(("label", "type", "unit"), described, strict=False):
                node.append_child_value(key, value)
        self.outlet, self.width, self.dropping = pylsl.StreamOutlet(info), len(channels), False
        self.zero = pylsl.local_clock() if zero is None else zero
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._run)

    def number_now(self):
        return int((pylsl.local_clock() - self.zero) * RATE)

    def _run(self):
        sent = self.number_now()
        while not self._stopping.wait(0.01):
            due = self.number_now()
            for n in () if self.dropping else range(sent, due):
                self.outlet.push_sample([n] * self.width, self.zero + n / RATE)
            sent = due

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        del self.outlet


def assert_counts_on(take):
    numbers = take.samples[0] / take.header.scale[0]
    known = np.flatnonzero(np.isfinite(numbers))
    assert np.ptp(numbers[known] - known) < 1e-6
    return round(numbers[0])


@pytest.mark.parametrize("stored_as", ["float32", "int16", "double64"])
def test_names_kinds_and_units_come_from_the_stream(tmp_path, stored_as):
    channels = [
        ("M1", "MEG", "picotesla"),
        ("G1", "grad", "-13"),
        ("Lead", "ECG", "microvolts"),
        ("T", "stim", "0"),
        (),
    ]
    with (
        Sender(channels, stored_as),
        recording("lsl:Bench,markers=none", tmp_path / "a.h5") as take,
    ):
        take.wait_for(500)
    described = [(c.name, c.kind, c.unit) for c in take.header.layout.channels]
    assert described[:4] == [
        ("M1", "mag", "T"),
        ("G1", "grad", "T/m"),
        ("Lead", "ecg", "V"),
        ("T", "trigger", ""),
    ]
    assert take.header.scale.tolist() == pytest.approx([1e-12, 1e-13, 1e-6, 1, 1], rel=1e-9, abs=0)
    assert take.header.dtype.name == stored_as.replace("double", "float") and take.gaps == []
    assert_counts_on(take)


def test_marker_lands_on_its_sample(tmp_path):
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("Stimuli", "Markers", 1, 0, "string", "stimuli"))
    with Sender([("A",)]) as sender, recording("lsl:Bench", tmp_path / "a.h5") as take:
        wait_until(markers.have_consumers)
        take.wait_for(700)
        number = sender.number_now()
        markers.push_sample(["tone ♪"], sender.zero + number / RATE)
        wait_until(lambda: take.acquisition.markers)
    (mark,) = take.header.annotations
    assert mark.text == "tone ♪"
    assert mark.start_s * RATE + assert_counts_on(take) == pytest.approx(number, abs=1)


def test_dropped_samples_and_a_restarted_outlet_leave_exact_gaps(tmp_path):
    with recording("lsl:Bench,markers=none", tmp_path / "a.h5") as take:
        with Sender([("A",)]) as sender:
            take.wait_for(700)
            sender.dropping = True
            time.sleep(0.2)
            sender.dropping = False
            take.wait_for(300)
        wait_until(lambda: take.acquisition.state is State.STALLED)
        with Sender([("A",)], zero=sender.zero):
            take.wait_for(300)
        wait_until(lambda: take.acquisition.state is State.RECONNECTING)
        with Sender([("A",)], zero=sender.zero):
            take.wait_for(300)
    assert len(take.gaps) == 3
    assert_counts_on(take)


def test_streams_are_found_and_an_absent_one_gets_one_line(cli, tmp_path):
    with Sender([("A",), ("B",)]):
        assert cli.json("devices", "lsl")["found"] == [
            {"device": "lsl:Bench", "description": "2 channels at 500 Hz"}
        ]
        assert "no LSL stream is called 'Other'" in cli.error(
            "record", tmp_path / "a.h5", "--device", "lsl:Other"
        )
