"""A laboratory's own coils: unequal moments, its own tones, and a device that gives volts."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from isofield.processing import IsofieldError
from isofield.workflows import calibrate
from support.coils import MOMENT, Misbuilt, flat_grid, write_fields
from support.signals import in_memory, simulated, write_table

PLACES = np.array([[x, y, -0.09] for x in (-0.06, 0.15) for y in (-0.06, 0.12)]).repeat(3, axis=0)
PLACES[::2, 2] = 0.08
AXES, TONES = np.tile(np.eye(3), (4, 1)), 143 + 7 * np.arange(12)


def coils(path, moments=None):
    columns = [1e3 * PLACES, AXES, TONES[:, None]] + ([] if moments is None else [moments[:, None]])
    rows = (f"K{n}," + ",".join(map(str, row)) for n, row in enumerate(np.hstack(columns)))
    more = "" if moments is None else ",moment_am2"
    path.write_text("\n".join([f"name,x_mm,y_mm,z_mm,nx,ny,nz,hz{more}", *rows]))
    return path


def steady(array, moments, seconds):
    """Return [samples, channels] tesla of tones that began long before, at unknown phases."""
    times = np.arange(1000 * seconds)[:, None] / 1000
    waves = np.cos(2 * np.pi * TONES * times + np.arange(12)) * moments / MOMENT
    fields = waves @ array.fields(PLACES, AXES)
    return fields + array.random.normal(0, 1e-13, fields.shape)


def test_three_percent_of_spread_in_the_moments_is_fitted(tmp_path):
    array = Misbuilt(flat_grid(8, 5), 0)
    moments = dict(zip(array.names, array.random.normal(1, 0.03, 120), strict=True))
    table = write_fields(tmp_path / "f.csv", [(a, b, v * moments[a]) for a, b, v in array.rows()])
    found = calibrate("poses", table, geometry=array.geometry(tmp_path / "g.csv"), moment=MOMENT)
    assert (array.errors(found.to_dict()["channels"]) < (0.2, 0.2, 0.5)).all() and not found.poor
    true = np.array(list(moments.values()))
    assert [coil.moment for coil in found.coils] == pytest.approx(true / true.mean(), abs=0.004)


def test_steady_tones_of_a_table_give_poses_and_tesla_per_volt(tmp_path):
    array, stated = Misbuilt(flat_grid(4, 3), 1), np.linspace(2e-6, 6e-6, 12)
    wrong = np.resize([1.04, 0.96], 12)
    volts = 2.7e9 * steady(array, stated * wrong, 5)
    found = calibrate(
        "poses",
        write_table(tmp_path / "a.csv", [f"{name}_V" for name in array.names], volts),
        rate_hz=1000,
        geometry=array.geometry(tmp_path / "g.csv"),
        sources=coils(tmp_path / "coils.csv", stated),
    )
    assert (array.errors(found.to_dict()["channels"], align=False)[:2] < 0.2).all()
    per_volt = [found.tesla_per_volt / channel.gain for channel in found.channels]
    assert per_volt == pytest.approx(1 / (2.7e9 * array.gains), rel=0.005, abs=0)


def test_tracking_follows_coils_of_unequal_moments_above_140_hz(tmp_path):
    array, moments = Misbuilt(flat_grid(4, 3), 1), 4e-6 * np.resize([1.3, 0.7, 1.1], 12)
    array.positions, array.directions, array.gains = array.nominal.copy(), array.axes, np.ones(36)
    before = steady(array, moments, 2)
    turn, centre = Rotation.from_rotvec([0, 0, 0.05]), array.nominal.mean(0)
    array.positions = turn.apply(array.nominal - centre) + centre + (0.008, 0, 0.003)
    array.directions = turn.apply(array.axes)
    fields = 1e12 * np.vstack([before, steady(array, moments, 3)])
    given = {"rate_hz": 1000, "geometry": array.geometry(tmp_path / "g.csv"), "moment": 4e-6}
    given["sources"] = coils(tmp_path / "coils.csv")
    scan = write_table(tmp_path / "a.csv", [f"{name}_pT" for name in array.names], fields)
    found = calibrate("track", scan, **given)
    assert found.track[0].shift_mm == pytest.approx((0, 0, 0), abs=0.1)
    assert found.track[-1].shift_mm == pytest.approx((8, 0, 3), abs=0.1) and not found.slips
    with pytest.raises(IsofieldError, match="12 coils, but 2 frequencies"):
        calibrate("track", scan, hz="150,160", **given)


def test_daily_check_refuses_a_room_with_a_heartbeat(tmp_path):
    in_memory(*simulated(10, array="hex7", rate=250)[:2]).save(tmp_path / "a.h5")
    with pytest.raises(IsofieldError, match="hears a heart"):
        calibrate("check", tmp_path / "a.h5")
