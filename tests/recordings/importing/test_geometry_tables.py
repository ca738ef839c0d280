import numpy as np
import pytest

from isofield.processing import IsofieldError
from isofield.recordings import open_recording
from support.signals import write_table

HEAD = "name,x_mm,y_mm,z_mm,nx,ny,nz"
ROWS = ["C1,10,20,30,0,0,1", "C2,10,20,30,2,0,0", "C3,-40,0,0,0,0,1"]


def placed(folder, lines, names=("C1_pT", "C2_pT", "C3_pT"), encoding="utf-8", **options):
    samples = write_table(
        folder / "scan.csv", names, np.random.default_rng(0).normal(size=(20, len(names)))
    )
    (folder / "sensors.csv").write_text("\n".join(lines), encoding=encoding)
    with open_recording(
        samples, rate_hz=100, **{"geometry": folder / "sensors.csv"} | options
    ) as recording:
        return recording


@pytest.mark.parametrize(
    ("lines", "encoding"),
    [
        ([HEAD, *ROWS], "utf-8-sig"),
        (["Array 7", "", HEAD.upper(), *[row.lower() for row in ROWS[::-1]]], "utf-16"),
        (
            [
                "Name;X (cm);Y (cm);Z (cm);nx;ny;nz",
                "C1;1,0;2;3;0;0;1",
                "C2;1;2;3;1;0;0",
                "C3;-4;0;0;0;0;1",
            ],
            "cp1252",
        ),
        (ROWS, "utf-8"),
    ],
)
def test_geometry_gives_the_same_however_it_was_saved(tmp_path, lines, encoding):
    sensors = [channel.sensor for channel in placed(tmp_path, lines, encoding=encoding).channels]
    np.testing.assert_allclose(
        [s.position for s in sensors], [[0.01, 0.02, 0.03]] * 2 + [[-0.04, 0, 0]]
    )
    np.testing.assert_allclose(sensors[1].normal, [1, 0, 0])
    assert sensors[0].cell == sensors[1].cell != sensors[2].cell


def test_axes_turn_the_table_into_the_chest_frame(tmp_path):
    sensor = placed(tmp_path, [HEAD, *ROWS], axes="RAS").channels[0].sensor
    np.testing.assert_allclose([sensor.position, sensor.normal], [[-0.01, 0.03, 0.02], [0, 1, 0]])
    with pytest.raises(IsofieldError, match="cannot read the axes 'LRS'"):
        placed(tmp_path, [HEAD, *ROWS], axes="LRS")


def test_coils_and_kinds_are_read_with_or_without_quotes(tmp_path):
    extras = [',"axial:1,-1@0,50/20",', ",axial:1,-2,1@0,50,100/20,", ",,ref"]
    channels = placed(tmp_path, [f"{HEAD},coil,kind", *map(str.__add__, ROWS, extras)]).channels
    assert [c.kind for c in channels] == ["grad", "grad", "ref"]
    assert channels[1].sensor.points[:, 0].max() == pytest.approx(0.11)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEAD, *ROWS[:2]], "scan.csv: sensors.csv has no sensor for channel C3"),
        ([HEAD, *[row.replace("C", "S") for row in ROWS]], "do not match"),
        ([HEAD, *ROWS, ROWS[0]], "line 5: C1 is listed twice"),
        ([HEAD, "C1,0,0,0,0,0,0"], "line 2: the sensor's direction is zero"),
        ([HEAD, "C1,0,?x,0,0,0,1"], "line 2: expected a number for y"),
        (["name,x,y,z,nx,ny,nz", *ROWS], "give the positions' unit"),
        (["name,x_mm,y_mm,z_mm", "C1,0,0,0"], "no column nx, ny, nz"),
        (["just words"], "not a geometry table"),
    ],
)
def test_geometry_that_does_not_fit_gets_one_clear_line(tmp_path, lines, message):
    with pytest.raises(IsofieldError, match=message):
        placed(tmp_path, lines)


def test_preset_needs_its_own_number_of_channels(tmp_path):
    with pytest.raises(IsofieldError, match="36 sensors of chest36"):
        placed(tmp_path, [], geometry="chest36")
    recording = placed(tmp_path, [], [f"ch{n}" for n in range(7)], geometry="hex7", unit="pT/s")
    assert all(c.sensor.coil == "loop:70" and c.unit == "T/s" for c in recording.channels)
    assert "in order" in recording.warnings[0]
