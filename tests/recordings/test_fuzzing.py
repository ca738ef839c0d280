"""A damaged file gives a clear error or a valid result. ISOFIELD_FUZZ sets the number of rounds."""

import os
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest

from isofield.devices.setup import load_setup
from isofield.processing import IsofieldError
from isofield.recordings import open_recording
from isofield.recordings.completion import load_geometry
from isofield.recordings.edits.placement import read_placement
from isofield.recordings.native.recovery import recover
from isofield.recordings.saved.calibrations import read_calibration
from isofield.recordings.saved.pipelines import read_pipeline
from isofield.recordings.saved.ranges import load_ranges
from isofield.recordings.subjects.session import read_session
from isofield.recordings.tables.readings import read_schedule
from isofield.recordings.vendors.neuromag import read_fine_calibration
from support.files.lab_files import MAKERS, lab_file

ROUNDS = int(os.environ.get("ISOFIELD_FUZZ", "60"))
STORED = Path(__file__).parents[1] / "fixtures" / "version-1"
WORDS = [
    b"nan",
    b"-1",
    b"0",
    b"1e999",
    b"1e300",
    b"null",
    b'"x"',
    b"[]",
    b"{}",
    b"",
    b"\xff" * 4,
    b"9" * 30,
]


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at = int(random.integers(min(len(content), random.choice([64, 600, 10**9])) or 1))
        way = random.integers(6)
        if way == 0:
            del content[at:]
        elif way == 1:
            del content[at : at + random.integers(1, 40)]
        elif way == 2:
            content[at : at + 4] = random.bytes(4)
        elif way == 3:
            content[at:at] = content[at : at + random.integers(1, 80)]
        else:  # another value in a text, in place of the one that starts next
            stops = [n for n in range(at, min(at + 200, len(content))) if content[n] in b",:\t\n]}"]
            if len(stops) > 1:
                content[stops[0] + 1 : stops[1]] = WORDS[random.integers(len(WORDS))]
    return bytes(content)


def read_whole(path, **options):
    with open_recording(path, **options) as recording:
        assert recording.read().shape == (len(recording.channels), recording.samples)
        assert 0 < recording.sampling_rate_hz < np.inf


def fuzz(path, read):
    content, refused = path.read_bytes(), 0
    read(path)
    for round_number in range(ROUNDS):
        path.write_bytes(
            damaged(content, np.random.default_rng([zlib.crc32(path.name.encode()), round_number]))
        )
        try:
            read(path)
        except IsofieldError as error:
            assert len(str(error).splitlines()) == 1, round_number
            refused += 1
        except Exception as error:
            error.add_note(f"round {round_number}")
            raise
    assert refused


@pytest.mark.parametrize("ending", MAKERS)
def test_damaged_recording(tmp_path, ending):
    fuzz(lab_file(tmp_path, ending), read_whole)


def recovered(path):
    (folder := path.with_name("attempt")).mkdir()
    try:
        read_whole(recover(Path(shutil.copy(path, folder))).path)
    finally:
        shutil.rmtree(folder)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("recording.h5", read_whole),
        ("interrupted.h5.journal", recovered),
        (
            "table.csv.isofield.json",
            lambda path: read_whole(path.with_name("table.csv"), geometry="single"),
        ),
        ("session.json", lambda path: read_session(path.parent)),
        ("setup.json", lambda path: load_setup(str(path))),
        ("pipeline.json", read_pipeline),
        ("placement.json", read_placement),
        ("ranges.json", load_ranges),
        ("calibration.json", read_calibration),
        ("schedule.csv", read_schedule),
    ],
)
def test_damaged_file_of_our_own(tmp_path, name, read):
    fuzz(shutil.copytree(STORED, tmp_path / "stored") / name, read)


def test_damaged_geometry_table(tmp_path):
    rows = [
        'A,0,0,0,0,0,1,"axial:1,-2,1@0,50,100/20",,,',
        'B,40,0,0,0,0,1,"planar:1,-1@-10,10/10",1,0,0',
    ]
    (tmp_path / "g.csv").write_text(
        "\n".join(["name,x_mm,y_mm,z_mm,nx,ny,nz,coil,ex,ey,ez", *rows])
    )
    fuzz(tmp_path / "g.csv", lambda path: load_geometry(str(path)))


def test_damaged_fine_calibration(tmp_path):
    line = " -0.1 0.04 -0.06 -0.01 0 -1 -0.19 -0.98 0 -0.98 0.19 0.01 "
    (tmp_path / "cal.dat").write_text(f"113{line}-0.008\n112{line}0.002\n111{line}0.99\n")
    fuzz(tmp_path / "cal.dat", read_fine_calibration)


def test_damaged_fif(data, tmp_path):
    fuzz(Path(shutil.copy(data / "meg/test_elekta_3ch_raw.fif", tmp_path)), read_whole)
