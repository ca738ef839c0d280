import subprocess
import sys
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

from isofield.processing import IsofieldError
from isofield.processing.sensors.layout import Projector
from isofield.processing.sensors.presets import preset_layout
from isofield.recordings import open_recording
from isofield.recordings.header import Annotation, Condition, Header
from isofield.recordings.storage.writing import write_hdf5

COUNTS = np.random.default_rng(0).integers(-30_000, 30_000, (3000, 7)).astype(np.int16)


@pytest.fixture
def header():
    layout = replace(
        preset_layout("hex7", 250).with_bad([2]),
        placement=np.eye(4),
        head_shape=np.ones((5, 3)),
        projectors=(Projector("PCA", np.ones((2, 7))),),
        operator=2 * np.eye(7),
        mains_hz=60,
    )
    marks, conditions = (Annotation(1.5, 0, "Atemzug ✓"),), (Condition("a", 0, 3000, -0.1, 4),)
    return Header(
        layout, COUNTS.dtype, np.full(7, 1e-13), 0, ((10, 20),), marks, conditions, {"id": "x"}
    )


@pytest.fixture
def path(tmp_path, header):
    write_hdf5(tmp_path / "scan.h5", header, np.array_split(COUNTS, 7), overwrite=False)
    return tmp_path / "scan.h5"


def test_file_is_readable_with_h5py_alone(path):
    with h5py.File(path) as file:
        assert [file.attrs[k] for k in ("format", "format_version", "sampling_rate_hz")] == [
            "isofield",
            1,
            250,
        ]
        assert file["data"].dtype == np.int16 and file["data"].fletcher32 and file["data"].chunks
        np.testing.assert_array_equal(file["data"], COUNTS)
        first = [file["channels"][key][0] for key in ("name", "kind", "unit", "scale")]
        assert first == [b"C1", b"mag", b"T/s", 1e-13]


def test_everything_in_the_header_comes_back(path, header):
    with open_recording(path) as recording:
        found, block = recording.header, recording.read(5, 9999)
    for key in ("gaps", "annotations", "conditions", "metadata"):
        assert getattr(found, key) == getattr(header, key)
    for key in ("placement", "head_shape", "operator", "mains_hz", "body", "names"):
        np.testing.assert_array_equal(getattr(found.layout, key), getattr(header.layout, key))
    assert [c.bad for c in found.layout.channels] == [row == 2 for row in range(7)]
    np.testing.assert_equal(
        vars(found.layout.channels[3].sensor), vars(header.layout.channels[3].sensor)
    )
    np.testing.assert_equal(vars(found.layout.projectors[0]), vars(header.layout.projectors[0]))
    assert np.isnan(block[:, 5:15]).all()
    np.testing.assert_array_equal(block[:, 15:], COUNTS[20:].T * 1e-13)


def test_file_with_only_the_fixed_items_opens(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(format="isofield", format_version=1, sampling_rate_hz=100)
        file["data"] = COUNTS[:, :1]
        for key, value in {"name": "A", "kind": "mag", "unit": "T", "scale": 2.0}.items():
            file[f"channels/{key}"] = [value]
    with open_recording(tmp_path / "a.h5") as recording:
        np.testing.assert_array_equal(recording.read(), 2.0 * COUNTS[:, :1].T)


def test_reading_a_span_loads_only_that_span(tmp_path):
    blocks = (np.zeros((100_000, 7)) for _ in range(8))
    write_hdf5(tmp_path / "a.h5", Header.in_si(preset_layout("hex7")), blocks, overwrite=False)
    tracemalloc.start()
    with open_recording(tmp_path / "a.h5") as recording:
        recording.read(400_000, 401_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.h5").stat().st_size / 20


def newer(file):
    file.attrs["format_version"] = 3


def incomplete(file):
    del file["channels/scale"]


def linked(file):
    del file["data"]
    file["data"] = h5py.ExternalLink("other.h5", "/data")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "version 3 needs a newer Isofield"),
        (incomplete, "damaged"),
        (linked, "is a link"),
    ],
)
def test_unusable_file_is_refused_with_its_cause(path, spoil, message):
    with h5py.File(path, "r+") as file:
        spoil(file)
    with pytest.raises(IsofieldError, match=message):
        open_recording(path)


def test_cut_off_file_and_flipped_bit_are_noticed(path):
    content = bytearray(path.read_bytes())
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(IsofieldError, match="cut off"):
        open_recording(path)
    content[content.index(COUNTS[100].tobytes())] ^= 1
    path.write_bytes(content)
    with open_recording(path) as recording, pytest.raises(IsofieldError, match="damaged within"):
        recording.read()


def test_failed_write_leaves_the_old_file_and_no_other(path, header):
    def blocks():
        yield COUNTS
        raise IsofieldError("the source broke")

    before = path.read_bytes()
    with pytest.raises(IsofieldError, match="the source broke"):
        write_hdf5(path, header, blocks(), overwrite=True)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == before


def test_public_packages_do_not_import_qt_or_mne():
    code = "import sys, isofield.processing, isofield.recordings;"
    code += "print({'PySide6', 'mne'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "set()"
