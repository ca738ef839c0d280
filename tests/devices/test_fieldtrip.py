import socket
import struct
import time

import numpy as np
import pytest

from isofield.devices.acquisition import State
from isofield.devices.drivers.fieldtrip_client import BufferClient
from isofield.recordings import open_recording
from support.devices.fieldtrip_server import BufferServer, names_chunk
from support.devices.streams import recording, wait_until

VECTORS = [
    (
        "01000102 00000000",
        "01000402 24000000 02000000 0a000000 00000000 00007a44 "
        "09000000 0c000000 01000000 04000000 41004200",
    ),
    (
        "01000202 08000000 04000000 05000000",
        "01000402 20000000 02000000 02000000 09000000 10000000 0000803f 00000040 00004040 00008040",
    ),
    ("01000202 08000000 0a000000 0b000000", "01000502 00000000"),
    ("01000204 0c000000 0a000000 ffffffff f4010000", "01000404 08000000 0c000000 00000000"),
]


def ramp(start, stop):
    return np.arange(start, stop)[:, None] * [1, -1]


@pytest.fixture
def server():
    with BufferServer(2, 1000, names_chunk(["A", "B"])) as running:
        running.put(np.arange(-7, 13).reshape(10, 2))
        yield running


def test_test_server_answers_with_the_protocols_byte_vectors(server):
    with socket.create_connection(("127.0.0.1", server.port), 5) as connection:
        for request, answer in VECTORS:
            if request.startswith("01000204"):
                server.put(ramp(0, 2))
            connection.sendall(bytes.fromhex(request))
            assert connection.makefile("rb").read(len(bytes.fromhex(answer))) == bytes.fromhex(
                answer
            )


def test_client_asks_with_the_protocols_byte_vectors(server):
    client = BufferClient("127.0.0.1", server.port)
    header = client.header()
    assert (header.channels, header.samples, header.rate_hz, header.chunks) == (
        2,
        10,
        1000,
        {1: b"A\0B\0"},
    )
    assert client.data(4, 6).tolist() == [[1, 2], [3, 4]] and client.data(10, 12) is None
    server.put(ramp(0, 2))
    assert client.wait(10, 0.5) == (12, 0)
    client.close()
    assert server.requests == [bytes.fromhex(request) for request, _ in VECTORS]


def feed(take, server, samples):
    wait_until(lambda: take.acquisition.header is not None)
    before = take.acquisition.samples
    server.put(samples)
    wait_until(lambda: take.acquisition.samples >= before + len(samples))


def test_samples_and_events_arrive_and_a_dropped_connection_loses_nothing(server, tmp_path):
    with recording(f"fieldtrip:127.0.0.1:{server.port}", tmp_path / "a.h5") as take:
        feed(take, server, ramp(0, 300))
        server.drop_clients()
        server.put_event(10 + 350, "trigger", 5)
        feed(take, server, ramp(300, 600))
    np.testing.assert_array_equal(take.samples.T, ramp(0, 600))
    assert take.header.layout.names == ["A", "B"]
    assert [(a.start_s, a.text) for a in take.header.annotations] == [(0.35, "trigger 5")]


def test_overrun_becomes_a_gap_of_exactly_its_length(server, tmp_path):
    server.capacity = 200
    with recording(f"fieldtrip:127.0.0.1:{server.port}", tmp_path / "a.h5") as take:
        feed(take, server, ramp(0, 100))
        feed(take, server, ramp(100, 1000))
    ((start, stop),) = take.gaps
    assert start == 100 and 800 <= stop <= 815
    np.testing.assert_array_equal(take.samples.T[stop:], ramp(stop, 1000))


def test_stall_shows_and_a_restarted_server_is_rejoined_with_a_gap(server, tmp_path):
    with recording(f"fieldtrip:127.0.0.1:{server.port}", tmp_path / "a.h5") as take:
        feed(take, server, ramp(0, 300))
        silent_since = time.monotonic()
        wait_until(lambda: take.acquisition.state is State.STALLED)
        server.close()
        with BufferServer(2, 1000, server.chunks, port=server.port) as again:
            feed(take, again, ramp(0, 50))
            away_s = time.monotonic() - silent_since
    ((start, stop),) = take.gaps
    assert start == 300 and (stop - start) / 1000 == pytest.approx(away_s - 0.2, abs=0.3)
    np.testing.assert_array_equal(take.samples.T[stop:], ramp(0, 50))


def test_server_that_returns_with_other_channels_ends_the_recording(server, tmp_path):
    with recording(f"fieldtrip:127.0.0.1:{server.port}", tmp_path / "a.h5") as take:
        feed(take, server, ramp(0, 300))
        server.chunks = names_chunk(["X", "Y"])
        server.drop_clients()
        wait_until(lambda: take.acquisition.state is State.FAILED)
    assert "other channels" in take.acquisition.message and take.header.samples == 300


def little_endian(content):
    """Swap the tags that a measurement's header holds, field by field."""
    formats = {
        2: "h",
        3: "i",
        4: "f",
        5: "d",
        6: "i",
        30: "20i16s",
        31: "5i",
        33: "5i",
        35: "26i",
        0x40000004: "i",
        0x40000005: "i",
    }
    swapped, position = b"", 0
    while position < len(content):
        kind, code, size, following = struct.unpack_from(">iiii", content, position)
        data, layout = content[position + 16 : position + 16 + size], formats.get(code, "c")
        rows = struct.iter_unpack(f">{layout}", data)
        swapped += struct.pack("<iiii", kind, code, size, following)
        swapped += b"".join(struct.pack(f"<{layout}", *row) for row in rows)
        position += 16 + size
    return swapped


def test_neuromag_header_gives_the_geometry_and_the_units(data, tmp_path):
    import mne

    source = data / "meg/141027_cropped_90Hz_raw.fif"
    raw = mne.io.read_raw_fif(source, verbose="error")
    mne.io.write_info(tmp_path / "info.fif", raw.info)
    transform = struct.pack(
        ">iiii2i24f", 222, 35, 104, 0, 1, 4, *np.eye(3).ravel(), 0, 0, 0.04, *np.zeros(12)
    )
    chunks = {8: little_endian((tmp_path / "info.fif").read_bytes()), 10: transform}
    with (
        BufferServer(306, 90, chunks, dtype="<i4") as server,
        recording(f"fieldtrip:127.0.0.1:{server.port}", tmp_path / "a.h5") as take,
    ):
        feed(take, server, np.ones((20, 306)))
    layout, written = take.header.layout, mne.io.read_info(tmp_path / "info.fif", verbose="error")
    np.testing.assert_allclose(take.samples[:, 0], [c["cal"] * c["range"] for c in written["chs"]])
    assert layout.placement[2, 3] == pytest.approx(0.04) and take.acquisition.device.warnings == []
    with open_recording(source) as original:
        np.testing.assert_array_equal(
            layout.projectors[0].vectors, original.layout.projectors[0].vectors
        )
        for sent, known in zip(layout.channels, original.channels, strict=True):
            assert (sent.name, sent.kind, sent.unit) == (known.name, known.kind, known.unit)
            np.testing.assert_array_equal(sent.sensor.points, known.sensor.points)


def test_buffer_is_found_and_a_missing_one_gets_one_line(server, cli, tmp_path):
    spec = f"fieldtrip:127.0.0.1:{server.port}"
    assert cli.json("devices", spec)["found"] == [
        {"device": spec, "description": "2 channels at 1000 Hz"}
    ]
    server.close()
    assert "cannot reach" in cli.error("record", tmp_path / "a.h5", "--device", spec)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("rows", [slice(None), slice(None, 20, -3)], ids=["all", "some"])
def test_ctf_header_gives_signed_gains_kinds_and_geometry(data, tmp_path, rows):
    folder = data / "meg/somMDYO-18av.ds"
    with open_recording(folder) as original:
        counts, expected = original.read_stored(0, 50)[:, rows], original.read(0, 50)[rows]
    channels = original.channels[rows]
    chunks = names_chunk(c.name.partition("-")[0] for c in channels)
    chunks[7] = (folder / "somMDYO-18av.res4").read_bytes()
    with (
        BufferServer(len(channels), 1250, chunks, dtype="<i4") as server,
        recording(f"fieldtrip:127.0.0.1:{server.port}", tmp_path / "a.h5") as take,
    ):
        feed(take, server, counts)
    np.testing.assert_allclose(take.samples, expected)
    assert take.header.scale.min() < 0 and take.acquisition.device.warnings == []
    for sent, known in zip(take.header.layout.channels, channels, strict=True):
        assert (sent.kind, sent.unit) == (known.kind, known.unit)
        if known.sensor:
            np.testing.assert_allclose(sent.sensor.points, known.sensor.points, atol=1e-9)
    if rows == slice(None):
        np.testing.assert_array_equal(take.header.layout.operator, original.layout.operator)


def test_large_event_values_stay_apart(server):
    server.put_event(1, "code", 1048576)
    server.put_event(2, "code", 1048577)
    client = BufferClient("127.0.0.1", server.port)
    assert client.events(0, 2) == [(1, "code 1048576"), (2, "code 1048577")]
    client.close()
