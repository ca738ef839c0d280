import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from isofield.devices.acquisition import State
from isofield.devices.ring import Ring
from isofield.devices.simulator.model import Simulation, SimulatorSettings
from isofield.recordings import open_recording
from isofield.recordings.header import Header
from isofield.recordings.native import journal
from isofield.recordings.storage.guarded import GuardedFile
from isofield.recordings.storage.writing import write_hdf5
from support.devices.streams import recording, start_command, wait_until
from support.signals import plain_layout

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def names_in(folder):
    return [path.name for path in folder.iterdir()]


def assert_is_the_simulators_start(path, array="hex7"):
    with open_recording(path) as saved:
        expected = Simulation(SimulatorSettings(array)).generate(saved.samples).T
        assert np.abs(saved.read() - expected)[:-1].max() < 1e-5 * np.abs(expected[:-1]).max()
        return saved.duration_s


def test_timed_recording_is_exact_in_real_time_and_labelled_as_simulated(cli, tmp_path):
    began = time.monotonic()
    result = cli.json("record", tmp_path / "a.h5", "--device", "sim:hex7", "--seconds", 1.25)
    assert time.monotonic() - began >= 1.25
    assert assert_is_the_simulators_start(tmp_path / "a.h5") == 1.25
    assert result["simulated"] and len(result["truth"]["beat_times_s"]) == 1


def test_ring_drops_its_oldest_samples_rather_than_wait():
    ring = Ring(25)
    for first in range(0, 100, 10):
        ring.put(first, np.zeros((10, 1)))
    assert [first for first, _ in ring.take()] == [70, 80, 90] and ring.take() == []


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_replay_keeps_gaps(cli, tmp_path, dtype):
    stored = np.arange(600).reshape(300, 2).astype(dtype)
    stored[100:170] = np.nan if dtype is np.float32 else 0
    write_hdf5(
        tmp_path / "a.h5",
        Header(plain_layout(2), stored.dtype, np.ones(2), gaps=((100, 170),)),
        [stored],
        False,
    )
    cli.json("record", tmp_path / "b.h5", "--device", f"replay:{tmp_path / 'a.h5'}")
    with open_recording(tmp_path / "a.h5") as first, open_recording(tmp_path / "b.h5") as second:
        np.testing.assert_array_equal(first.read(), second.read())
        assert second.gaps == [(100, 170)]


def test_unplugged_device_shows_reconnects_and_leaves_a_gap_of_its_length(tmp_path):
    with recording("sim:hex7", tmp_path / "a.h5") as take:
        device = take.acquisition.device
        take.wait_for(200)
        device.settings, pulled = replace(device.settings, faults=("unplugged",)), time.monotonic()
        wait_until(lambda: take.acquisition.state is State.RECONNECTING)
        take.acquisition.mark("while unplugged")
        time.sleep(0.6)
        device.settings = replace(device.settings, faults=())
        take.wait_for(1)
        away_s = time.monotonic() - pulled
        take.wait_for(200)
    ((start, stop),) = take.gaps
    assert 0.6 < (stop - start) / 1000 < away_s + 0.2
    assert start - 50 <= 1000 * take.header.annotations[0].start_s <= stop


def test_fault_in_a_driver_ends_the_recording_with_its_samples_kept(tmp_path):
    with recording("sim:hex7", tmp_path / "a.h5") as take:
        take.wait_for(100)
        take.acquisition.device.read = lambda timeout_s: 1 / 0
        wait_until(lambda: take.acquisition.state is State.FAILED)
    assert "ZeroDivisionError" in take.acquisition.message
    assert assert_is_the_simulators_start(tmp_path / "a.h5") >= 0.1


def test_journal_is_synced_at_least_every_250_ms_of_samples(tmp_path, monkeypatch):
    synced, sync = [], journal.Journal.sync
    monkeypatch.setattr(
        journal.Journal, "sync", lambda self: (synced.append(self.samples), sync(self))
    )
    with recording("sim:hex7", tmp_path / "a.h5") as take:
        take.wait_for(1500)
    assert np.median(np.diff(synced)) <= 250 and synced[-1] == take.header.samples


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_stops_cleanly(tmp_path, number):
    with start_command("record", tmp_path / "a.h5", "--device", "sim:hex7", "--json") as process:
        assert process.stderr.readline().startswith("Recording to ")
        time.sleep(0.3)
        process.send_signal(number)
        result = json.loads(process.communicate(timeout=30)[0])
    assert process.returncode == 0 and names_in(tmp_path) == ["a.h5"]
    assert assert_is_the_simulators_start(tmp_path / "a.h5") == result["duration_s"]


@posix
@pytest.mark.parametrize("converting", [False, True])
def test_kill_loses_at_most_half_a_second(cli, tmp_path, converting):
    with start_command("record", tmp_path / "a.h5", "--device", "sim:chest384") as process:
        assert process.stderr.readline().startswith("Recording to ")
        time.sleep(1.5)
        if converting:
            process.send_signal(signal.SIGINT)
            while not any(name.endswith((".partial", ".h5")) for name in names_in(tmp_path)):
                assert process.poll() is None or names_in(tmp_path) == ["a.h5"]
        else:
            assert "still being recorded" in cli.error("recover", tmp_path / "a.h5")
        process.kill()
    if not converting:
        assert cli.json("recover")["interrupted"] == [str(tmp_path / "a.h5")]
    cli.json("recover", tmp_path / "a.h5")
    assert assert_is_the_simulators_start(tmp_path / "a.h5", "chest384") >= 1.0
    assert names_in(tmp_path) == ["a.h5"] and cli.json("recover")["interrupted"] == []


def test_recording_stops_while_there_is_still_room_to_convert(cli, tmp_path, monkeypatch):
    size, real = 3_000_000, shutil.disk_usage(tmp_path)

    def small_disk(_path):
        return real._replace(free=size - sum(path.stat().st_size for path in tmp_path.iterdir()))

    monkeypatch.setattr(shutil, "disk_usage", small_disk)
    outcome = cli("record", tmp_path / "a.h5", "--device", "sim:chest36,rate=4000")
    assert (
        outcome.status == 2
        and "saved, but it stopped" in outcome.err
        and "disk is full" in outcome.err
    )
    assert (
        names_in(tmp_path) == ["a.h5"] and size / 5 < (tmp_path / "a.h5").stat().st_size < size / 2
    )


@posix
def test_disk_that_refuses_a_write_stops_the_recording_with_its_samples_intact(tmp_path):
    limited = (
        "import resource, sys; from isofield.app.cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (250_000, 250_000)); sys.exit(main())"
    )
    words = ["record", tmp_path / "a.h5", "--device", "sim:chest36"]
    done = subprocess.run(
        [sys.executable, "-P", "-B", "-c", limited, *words],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=60,
    )
    assert done.returncode == 2 and "the disk took no more" in done.stderr
    assert assert_is_the_simulators_start(tmp_path / "a.h5", "chest36") > 1


def test_conversion_on_a_full_disk_keeps_the_journal_for_recovery_elsewhere(
    cli, tmp_path, monkeypatch
):
    def full(_file, _view):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(GuardedFile, "_write_all", full)
        outcome = cli("record", tmp_path / "a.h5", "--device", "sim:hex7", "--seconds", 0.3)
    assert outcome.status == 2 and "no space left" in outcome.err and "--to FOLDER" in outcome.err
    assert names_in(tmp_path) == ["a.h5.journal"]
    cli.json("recover", tmp_path / "a.h5", "--to", tmp_path / "usb")
    assert assert_is_the_simulators_start(tmp_path / "usb" / "a.h5") == 0.3
