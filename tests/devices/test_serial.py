import time

import numpy as np
import pytest
import serial

from isofield.devices.acquisition import State
from isofield.devices.drivers import qzfm, serial_lines
from isofield.recordings.native.journal import Journal
from support.devices.streams import recording, wait_until

terminal = pytest.importorskip("support.devices.terminal", reason="needs pseudo-terminals")


@pytest.fixture
def port(tmp_path):
    return tmp_path / "port"


def assert_counts_on(samples, slack=0):
    """The board's counter must match the sample numbers, across any gap."""
    known = np.flatnonzero(np.isfinite(samples))
    assert np.ptp(samples[known] - known) <= slack


@pytest.mark.parametrize(
    "line", ["{},-1.5", "{}\t-1,5", " {}  -1.5 ", "{};-1,5;", "MCG:{},ECG:-1.5"]
)
def test_lines_are_read_whatever_their_delimiter(port, tmp_path, line):
    with (
        terminal.Board(port, 500, line.format),
        recording(f"serial:{port},rate=500", tmp_path / "a.h5") as take,
    ):
        take.wait_for(100)
    assert take.gaps == [] and (take.samples[1] == -1.5).all()
    assert take.header.layout.names == (["MCG", "ECG"] if "MCG" in line else ["1", "2"])
    assert_counts_on(take.samples[0])


def test_garbled_line_is_a_gap_and_a_message_is_not(port, tmp_path):
    def line(n):
        return {0: "12\xff#,", 50: f"Battery low\r\n{n},1"}.get(n % 100, f"{n},1")

    spec = f"serial:{port},rate=500,columns=A_pT,ECG_mV"
    with terminal.Board(port, 500, line), recording(spec, tmp_path / "a.h5") as take:
        take.wait_for(400)
    assert len(take.gaps) >= 3 and {stop - start for start, stop in take.gaps} == {1}
    assert [(c.kind, c.unit) for c in take.header.layout.channels] == [("mag", "T"), ("ecg", "V")]
    assert_counts_on(1e12 * take.samples[0], 1e-6)


def test_boards_clock_gives_the_rate_and_exact_gaps(port, tmp_path):
    def line(n):
        return "" if 100 <= n % 200 < 107 else f"{4 * n},{n}"

    with (
        terminal.Board(port, 250, line),
        recording(f"serial:{port},columns=time_ms,A", tmp_path / "a.h5") as take,
    ):
        take.wait_for(700)
    assert take.header.layout.sampling_rate_hz == 250 and {b - a for a, b in take.gaps} == {7}
    assert_counts_on(take.samples[0])


def test_rate_is_measured_where_none_is_given(port, tmp_path):
    with terminal.Board(port, 250, str), recording(f"serial:{port}", tmp_path / "a.h5") as take:
        take.wait_for(10)
    assert take.header.layout.sampling_rate_hz == pytest.approx(250, rel=0.03)
    assert "measured" in take.acquisition.device.warnings[0]


def test_unplugged_board_is_rejoined_with_a_gap_of_the_right_length(port, tmp_path):
    with (
        terminal.Board(port, 500, str) as board,
        recording(f"serial:{port},rate=500", tmp_path / "a.h5") as take,
    ):
        take.wait_for(200)
        board.unplug()
        wait_until(lambda: take.acquisition.state is State.RECONNECTING)
        time.sleep(0.7)
        board.plug()
        take.wait_for(300)
    assert len(take.gaps) == 1
    assert_counts_on(take.samples[0], slack=40)


def test_wrong_port_or_speed_gets_one_line(port, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(serial_lines, "_WAIT_S", 0.3)
    words = ("record", tmp_path / "a.h5", "--device", f"serial:{port}")
    assert "no such port" in cli.error(*words)
    with terminal.Board(port, 100, lambda n: "\xf3\x9c\xfe"):
        assert "check the baud rate" in cli.error(*words)


def test_quspin_starts_zeroes_calibrates_and_streams_in_picotesla(port, tmp_path):
    with (
        terminal.FakeQzfm(port) as sensor,
        recording(f"quspin:{port},axis=y,gain=0.33", tmp_path / "a.h5") as take,
    ):
        take.wait_for(100)
        assert sensor.heard == b"8>a@iDE97"
        take.acquisition.device.request("zero")
        wait_until(lambda: sensor.heard.endswith(b"78iDE97"))
        take.wait_for(100)
    assert take.header.layout.names == ["Q1Y"] and len(take.gaps) == 1
    assert_counts_on(1e12 * take.samples[0], slack=20)


def test_quspin_array_warns_of_a_poor_calibration_and_a_loose_cable_repeats_nothing(tmp_path):
    ports = tmp_path / "one", tmp_path / "two"
    with (
        terminal.FakeQzfm(ports[0]) as first,
        terminal.FakeQzfm(ports[1], factor="1.93") as second,
        recording(f"quspin:{ports[0]},{ports[1]}", tmp_path / "a.h5") as take,
    ):
        take.wait_for(50)
        second.unplug()
        wait_until(lambda: take.acquisition.state is State.RECONNECTING)
        assert "1.93 is poor" in take.acquisition.device.warnings[0]
        second.plug()
        take.wait_for(50)
    assert len(take.samples) == 2 and first.heard.count(b"D") == second.heard.count(b"9") == 1


def test_tenth_gain_and_reboot_can_never_be_sent(port, tmp_path, cli):
    assert all(len(command) == 1 and command not in b"x1e" for command in qzfm._COMMANDS.values())
    assert "gain '0.1' is none of" in cli.error(
        "record", tmp_path / "a.h5", "--device", f"quspin:{port},gain=0.1"
    )


def test_slow_disk_costs_no_line(port, tmp_path, monkeypatch):
    """The terminal, like Windows, holds only some kilobytes: a small part of a second of this."""
    asked, sync = [], Journal.sync
    monkeypatch.setattr(
        serial.Serial, "set_buffer_size", lambda _, rx_size: asked.append(rx_size), raising=False
    )
    monkeypatch.setattr(Journal, "sync", lambda journal: (time.sleep(1), sync(journal)))
    with (
        terminal.Board(port, 200, lambda n: f"{n},{n:0200d}"),
        recording(f"serial:{port},rate=200,columns=counter,A", tmp_path / "a.h5") as take,
    ):
        take.wait_for(400)
    assert set(np.diff(take.samples[0])) == {1} and asked[0] >= 921_600
