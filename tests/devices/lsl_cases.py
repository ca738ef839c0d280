"""Run by `test_lsl.py`, inside a network that has only loopback."""

import fcntl
import os
import socket
import struct
import threading
import time
from pathlib import Path

import numpy as np
import pylsl
import pytest

from isofield.devices.acquisition import State
from support.devices.streams import recording, wait_until

RATE = 500


@pytest.fixture(autouse=True)
def only_loopback():
    network = str(Path("/proc/self/ns/net").readlink())
    others = {name for _, name in socket.if_nameindex()} - {"lo", "sit0", "tunl0", "ip6tnl0"}
    if others or os.environ.get("ISOFIELD_OUTER_NETWORK", network) == network:
        pytest.skip("not in a private network")


class Sender:
    """An outlet whose channels all carry the sample's number on the sender's clock."""

    def __init__(self, channels, stored_as="float32", zero=None, source="bench-1", error_s=0.0):
        info = pylsl.StreamInfo("Bench", "MEG", len(channels), RATE, stored_as, source)
        self.error_s = error_s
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
                self.outlet.push_sample([n] * self.width, self.zero + n / RATE + self.error_s)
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
        with Sender([("A",)], zero=sender.zero, source="another"):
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


def marker_outlet(name, kind="Markers", rate=0, labels=()):
    stored_as = "double64" if labels else "string"
    info = pylsl.StreamInfo(name, kind, len(labels) or 1, rate, stored_as, name)
    if labels:
        info.set_channel_labels(list(labels))
    return pylsl.StreamOutlet(info)


def marked_numbers(take):
    first = assert_counts_on(take)
    return {mark.text: mark.start_s * RATE + first for mark in take.header.annotations}


def test_markers_follow_a_clock_that_drifts(tmp_path, monkeypatch):
    """Both programs share one clock here, so the offset that LSL would measure is put in."""
    markers, ahead_s, measure = marker_outlet("Stimuli"), 0.0, pylsl.StreamInlet.time_correction

    def correction(inlet, timeout):
        is_remote = inlet.channel_format == pylsl.cf_string
        return measure(inlet, timeout) - (ahead_s if is_remote else 0)

    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", correction)
    sent = {}
    with Sender([("A",)]) as sender, recording("lsl:Bench", tmp_path / "a.h5") as take:
        wait_until(markers.have_consumers)
        take.wait_for(500)
        for ahead_s in (0.0, 0.047):
            number = sent[str(ahead_s)] = sender.number_now()
            markers.push_sample([str(ahead_s)], sender.zero + number / RATE + ahead_s)
            wait_until(lambda: len(take.acquisition.markers) == len(sent))
    assert marked_numbers(take) == pytest.approx(sent, abs=0.001 * RATE)


@pytest.mark.parametrize("unix_samples", [False, True])
def test_no_marker_vanishes_whatever_its_stream_or_its_clock(tmp_path, unix_samples):
    plain, rated = marker_outlet("Plain"), marker_outlet("Rated", rate=100)
    one_hot = marker_outlet("Bench-annotations", "annotations", labels=("left", "right"))
    with (
        Sender(
            [("A",)], error_s=time.time() - pylsl.local_clock() if unix_samples else 0
        ) as sender,
        recording("lsl:Bench", tmp_path / "a.h5") as take,
    ):
        wait_until(lambda: all(outlet.have_consumers() for outlet in (plain, rated, one_hot)))
        take.wait_for(500)
        number = sender.number_now()
        plain.push_sample(["unix"], time.time())
        plain.push_sample(["behind it"])
        rated.push_sample(["0"])
        one_hot.push_sample([0, -1])
        wait_until(lambda: len(take.acquisition.markers) == 4)
    expected = dict.fromkeys(("unix", "behind it", "0", "right"), number)
    assert marked_numbers(take) == pytest.approx(expected, abs=0.2 * RATE)
    warnings = " ".join(take.acquisition.device.warnings)
    assert "'Plain' are not stamped" in warnings
    assert ("the samples are not stamped" in warnings) == unix_samples


def test_misspelt_marker_stream_is_warned_of_at_once_and_at_the_end(cli, tmp_path):
    markers = marker_outlet("Stimuli")
    with Sender([("A",)]):
        done = cli(
            "record", tmp_path / "a.h5", "--device", "lsl:Bench,markers=Stimulus", "--seconds", 2.5
        )
    assert done.status == 0 and not markers.have_consumers()
    assert (
        done.err.count("no marker stream called 'Stimulus' has been found; there is Stimuli") == 2
    )


def test_marker_stream_that_comes_late_is_waited_for(tmp_path):
    with Sender([("A",)]), recording("lsl:Bench,markers=Late", tmp_path / "a.h5") as take:
        take.wait_for(100)
        markers = marker_outlet("Late")
        wait_until(markers.have_consumers)
        markers.push_sample(["here"])
        wait_until(lambda: take.acquisition.markers)
        take.wait_for(200)
    (warning,) = take.acquisition.device.warnings
    assert "came only after" in warning and take.header.annotations[0].text == "here"


def test_large_chunks_with_default_stamps_and_a_leap_invent_no_gap(tmp_path):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("Bench", "MEG", 1, 1000, "float32", "chunks"))
    with recording("lsl:Bench,markers=none", tmp_path / "a.h5") as take:
        wait_until(lambda: take.acquisition.header)
        began = time.monotonic()
        for n in range(18):
            time.sleep(max(0, began + 0.25 * n + 0.004 * (n * 7 % 5) - time.monotonic()))
            chunk = np.arange(250 * n, 250 * n + 250, dtype="f4")[:, None]
            if n not in (11, 12):
                outlet.push_chunk(chunk, pylsl.local_clock() + 15 if n >= 6 else 0.0)
        wait_until(lambda: take.acquisition.samples - take.acquisition.lost == 4000)
    ((start, stop),) = take.gaps
    assert start == 2750 and stop - start == pytest.approx(500, abs=60)


def set_loopback(flags):
    with socket.socket() as handle:
        fcntl.ioctl(handle, 0x8914, struct.pack("16sH22x", b"lo", flags))


def test_outage_of_the_network_loses_nothing(tmp_path):
    """This takes down the tests' own private loopback. `benchmarks/lsl.py` does so for 30 s."""
    with Sender([("A",)]), recording("lsl:Bench,markers=none", tmp_path / "a.h5") as take:
        take.wait_for(300)
        try:
            set_loopback(0x08)
            time.sleep(5)
            assert take.acquisition.state is State.STALLED
        finally:
            set_loopback(0x49)
        take.wait_for(6 * RATE)
    assert take.gaps == []
    assert_counts_on(take)


def test_sensor_positions_come_from_mne_lsl(tmp_path):
    info = pylsl.StreamInfo("Bench", "", 1, RATE, "float32", "placed")
    node = info.desc().append_child("channels").append_child("channel")
    for key, value in {"label": "MEG1", "type": "mag", "unit": "0", "coil_type": "3024"}.items():
        node.append_child_value(key, value)
    pose, names = node.append_child("loc"), [v + a for v in ("R0", "Ex", "Ey", "Ez") for a in "xyz"]
    for key, value in zip(names, [0.01, 0.02, 0.09, 0, 1, 0, 0, 0, 1, 1, 0, 0], strict=True):
        pose.append_child_value(key, str(value))
    outlet = pylsl.StreamOutlet(info)
    with recording("lsl:Bench,markers=none", tmp_path / "a.h5") as take:
        wait_until(lambda: take.acquisition.header)
        outlet.push_chunk(np.ones((50, 1), "f4"))
        wait_until(lambda: take.acquisition.samples)
    sensor = take.header.layout.channels[0].sensor
    assert (sensor.position.tolist(), sensor.normal.tolist()) == ([0.01, 0.02, 0.09], [1, 0, 0])
