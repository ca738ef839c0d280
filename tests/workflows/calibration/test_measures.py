"""Each reported measure, against a value that is worked out here."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from isofield.workflows import apply_calibration, calibrate, save_schedule
from support.coils import MOMENT, Misbuilt, flat_grid, write_fields
from support.signals import write_table


def in_pt(path, samples, names=None):
    names = names or [f"C{n}" for n in range(samples.shape[1])]
    return write_table(path, [f"{name}_pT" for name in names], samples)


def column(entries, name):
    return np.array([getattr(entry, name) for entry in entries])


def test_noise_is_a_density_and_its_ratio_is_over_the_peers_and_then_the_past(tmp_path):
    white = np.random.default_rng(0).normal(size=(6000, 1))
    sizes = np.array([1, 1, 1, 1, 1, 1.9, 2.1, 0.35, 0.3])
    found = calibrate("check", in_pt(tmp_path / "a.csv", white * sizes), rate_hz=300, array="Lab")
    assert found.channels[0].unit == "fT/√Hz" and not found.poor
    assert column(found.channels, "noise") == pytest.approx(1000 * sizes / np.sqrt(150), rel=0.05)
    assert column(found.channels, "ratio") == pytest.approx(sizes, rel=1e-3)
    assert [c.state for c in found.channels[5:]] == ["good", "noisy", "good", "flat"]
    apply_calibration(found)
    sizes[:3] = 3
    later = calibrate("check", in_pt(tmp_path / "a.csv", white * sizes), rate_hz=300, array="Lab")
    assert column(later.channels, "ratio")[[0, 3, 5]] == pytest.approx([3, 1, 1], rel=1e-3)
    assert later.poor and later.earlier_checks == 1


def test_uncertainty_of_a_noise_level_just_covers_its_scatter_between_like_channels(tmp_path):
    noise = np.random.default_rng(0).normal(size=(1000, 200))
    found = calibrate("check", in_pt(tmp_path / "a.csv", noise), rate_hz=50)
    lowest = found.check.levels[:, 0]
    scatter = 100 * np.percentile(np.abs(lowest / lowest.mean() - 1), 95)
    assert 0.9 * scatter < found.uncertainty_percent < 1.1 * scatter


def test_matching_finds_the_frequency_and_the_error_that_white_noise_leaves(tmp_path):
    times, gains = np.arange(4000) / 1000, np.linspace(0.8, 1.2, 60)
    tones = 100 * gains * np.cos(2 * np.pi * 101.3 * times[:, None])
    noisy = tones + np.random.default_rng(0).normal(0, 2, tones.shape)
    found = calibrate("match", in_pt(tmp_path / "a.csv", noisy), rate_hz=1000, hz=100)
    assert found.hz == pytest.approx(101.3, abs=0.002)
    assert column(found.channels, "gain") == pytest.approx(gains, abs=0.002)
    # An amplitude's variance is 2σ²/N, and under a Hann window half as much again.
    limits = 1.96 * 2 * np.sqrt(1.5 * 2 / 4000) / gains
    stated = column(found.channels, "uncertainty_percent")
    assert (stated / limits).mean() == pytest.approx(1, abs=0.06)


def test_induction_coils_are_matched_to_the_fields_slope_and_a_dead_one_is_not(tmp_path):
    times = np.arange(1000) / 1000
    slopes = 2 * np.pi * 100 * 50 * np.outer(np.sin(2 * np.pi * 100 * times), [1, 1.2, 0.9, 0])
    slopes += np.random.default_rng(0).normal(0, 1, slopes.shape)
    path = write_table(tmp_path / "a.csv", list("ABCD"), slopes)
    found = calibrate("match", path, rate_hz=1000, unit="pT/s", hz=100, field_nt=0.05)
    assert [c.gain for c in found.channels] == pytest.approx([1, 1.2, 0.9, None], abs=1e-4)
    assert found.poor and list(found.changes) == list("ABC")


def turned(tmp_path, directions, matrices, noise_nt):
    array = Misbuilt(flat_grid(len(matrices), 1), 0)
    readings = np.hstack(50_000 * directions @ matrices.mT)
    readings += array.random.normal(0, noise_nt, readings.shape)
    path = in_pt(tmp_path / "a.csv", 1e3 * readings, array.names)
    geometry = array.geometry(tmp_path / "g.csv")
    return calibrate("cells", path, rate_hz=100, geometry=geometry, field_ut=50)


def test_cell_has_its_gains_its_skew_and_the_uncertainty_of_its_noise(tmp_path):
    directions = Rotation.random(1500, rng=0).apply((0, 0, 1))
    sheared = np.array([[1, 0.05, 0], [0.05, 1, 0], [0, 0, 1.1]])
    found = turned(tmp_path, directions, np.array([sheared, np.eye(3)]), 50)
    first, second = found.cells
    assert first.channels == ("S0X", "S0Y", "S0Z") and found.covered_percent == 100
    assert first.gains == pytest.approx([np.hypot(1, 0.05), np.hypot(1, 0.05), 1.1], abs=3e-4)
    assert first.skew_deg == pytest.approx(np.degrees(np.arctan(0.05)), abs=0.02)
    # Over a sphere x⁴ averages 1/5 and x²y² 1/15, which leaves a gain the variance 6σ²/N.
    limit = 100 * 1.96 * 50 / 50_000 * np.sqrt(6 / 1500)
    assert second.uncertainty_percent == pytest.approx(limit, rel=0.08)
    assert found.misfits[1, 1] == pytest.approx(50 / 50_000, rel=0.08)


def test_coverage_is_the_share_of_the_sphere_and_an_unsteady_field_is_a_poor_fit(tmp_path):
    directions = Rotation.random(1000, rng=0).apply((0, 0, 1))
    # A cap above z = −0.4 is 70 % of the sphere, and the bins on its rim count whole.
    found = turned(tmp_path, directions[directions[:, 2] > -0.4], np.eye(3)[None], 5)
    assert 70 <= found.covered_percent <= 80 and not found.poor
    assert turned(tmp_path, directions, np.eye(3)[None], 600).poor


def test_poses_count_their_readings_and_state_how_far_each_sensor_is_off(tmp_path):
    array = Misbuilt(flat_grid(4, 3), 0)
    apart = np.linalg.norm(array.nominal[:, None] - array.nominal, axis=2)
    pairs = np.argwhere(apart > 0)
    # Each reading is off by 0.3 % of its coil's field at that distance, µ₀m/4πr³.
    sizes = 1e-7 * MOMENT / np.linalg.norm(np.subtract(*array.positions[pairs.T]), axis=1) ** 3
    fields = array.fields(array.positions, array.directions)[*pairs.T]
    fields += 0.003 * sizes * array.random.normal(size=len(sizes))
    fields[::170] += sizes[::170]
    rows = [
        (array.names[a], array.names[b], 1e12 * v) for (a, b), v in zip(pairs, fields, strict=True)
    ]
    path, geometry = write_fields(tmp_path / "f.csv", rows), array.geometry(tmp_path / "g.csv")
    found = calibrate("poses", path, geometry=geometry, moment=MOMENT)
    assert (found.readings, found.wild_readings) == (36 * 33, 7)
    assert found.misfit_percent == pytest.approx(0.3 * 0.6745, rel=0.2)
    positions, directions = (column(found.channels, name) for name in ("position_mm", "direction"))
    moved = np.linalg.norm(positions - 1e3 * array.nominal, axis=1)
    turned_deg = np.degrees(np.arccos((directions * array.axes).sum(1)))
    assert column(found.channels, "moved_mm") == pytest.approx(moved, abs=0.001)
    assert column(found.channels, "turned_deg") == pytest.approx(turned_deg, abs=0.002)


def fixed_coils(path, places):
    places, axes = np.repeat(places, 3, axis=0), np.tile(np.eye(3), (len(places), 1))
    poses = enumerate(np.hstack([places, axes]))
    lines = (",".join([f"E{n}", *map(str, pose)]) for n, pose in poses)
    path.write_text("\n".join(["name,x_m,y_m,z_m,nx,ny,nz", *lines]))
    return places, axes


def test_uncertainties_of_a_pose_are_the_scatter_of_repeated_fits(tmp_path):
    array = Misbuilt(flat_grid(2, 2), 0)
    spots = [(x, y, z) for x in (-0.03, 0.06) for y in (-0.03, 0.06) for z in (-0.05, 0.05)]
    exact = 1e12 * array.fields(*fixed_coils(tmp_path / "e.csv", spots))
    given = {"geometry": array.geometry(tmp_path / "g.csv"), "sources": tmp_path / "e.csv"}
    channels = []
    for _ in range(8):
        noisy = np.ndenumerate(exact + array.random.normal(0, 0.1, exact.shape))
        path = write_fields(
            tmp_path / "f.csv", [(f"E{a}", array.names[b], v) for (a, b), v in noisy]
        )
        channels += calibrate("poses", path, moment=MOMENT, **given).channels

    def errors(name, true):
        return column(channels, name) - np.concatenate([true] * 8)

    # A limit is 2.8, 2.45 or 1.96 deviations of the worst axis, in three, two or one dimensions.
    for unit, error, axes, deviations in (
        ("mm", errors("position_mm", 1e3 * array.positions), 3, 2.8),
        ("deg", np.degrees(errors("direction", array.directions)), 2, 2.45),
        ("percent", 100 * errors("gain", array.gains), 1, 1.96),
    ):
        scatter = np.sqrt((error**2).sum() / len(error) / axes)
        stated = column(channels, f"uncertainty_{unit}").mean() / deviations
        assert 0.95 < stated / scatter < 1.4, unit


def test_track_scatters_as_it_states_and_a_turned_sensor_gets_its_new_direction(tmp_path):
    array, rate = Misbuilt(flat_grid(3, 3), 0), 250
    array.positions, array.directions, array.gains = array.nominal, array.axes.copy(), 1
    spots = [(-0.1, -0.1, 0.15), (0.2, -0.05, 0.12), (0.05, 0.2, -0.15)]
    coils = fixed_coils(tmp_path / "e.csv", spots)
    geometry = array.geometry(tmp_path / "g.csv")
    given = {"geometry": geometry, "sources": tmp_path / "e.csv", "moment": MOMENT}
    bursts = save_schedule("track", tmp_path / "s.csv", **given).schedule.bursts
    tones = np.cos(2 * np.pi * np.outer(np.arange(24 * rate) / rate, [b.hz for b in bursts]))
    fields = 1e12 * tones @ array.fields(*coils)
    array.directions[12:15] = Rotation.from_euler("x", 5, degrees=True).apply(np.eye(3))
    array.positions = array.nominal + np.outer(np.arange(27) // 3 == 4, (0.001, 0, 0))
    fields[22 * rate :] = 1e12 * tones[22 * rate :] @ array.fields(*coils)
    fields[rate // 2 :] += array.random.normal(0, 0.01, fields[rate // 2 :].shape)
    found = calibrate(
        "track", in_pt(tmp_path / "a.csv", fields, array.names), rate_hz=rate, **given
    )
    scatter = column(found.track[1:44], "shift_mm").std(0).max()
    assert found.uncertainty_mm == pytest.approx(1.96 * scatter, rel=0.3)
    [slip] = found.slips
    assert (slip.cell, slip.time_s, found.poor) == ("S4X", 22.25, False)
    assert slip.turn_deg == pytest.approx(5, abs=0.1)
    assert found.changes["S4Y"]["direction"] == pytest.approx(array.directions[13], abs=0.002)
    assert found.changes["S4Y"]["position"] == pytest.approx(array.positions[13], abs=3e-4)
