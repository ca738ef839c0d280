import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from isofield.processing.calibration.coupling import Emitter
from isofield.processing.sensors.presets import preset_layout
from isofield.recordings.tables.readings import read_schedule
from support.coils import MOMENT, Misbuilt, flat_grid, loop_bz, write_fields
from support.signals import write_table

LIMITS = (0.2, 0.2, 0.5)
CAP = np.array([c.sensor.position for c in preset_layout("opm192").channels[::3]])


def words(array, tmp_path, source):
    return (
        "calibrate",
        "poses",
        source,
        "--geometry",
        array.geometry(tmp_path / "g.csv"),
        "--moment",
        MOMENT,
    )


@pytest.mark.parametrize("nominal", [flat_grid(8, 5), CAP], ids=["flat 40", "cap 64"])
@pytest.mark.parametrize("seed", [0, 1])
def test_worst_sensor_is_placed_from_near_pairs_with_wild_readings(cli, tmp_path, nominal, seed):
    array = Misbuilt(nominal, seed)
    found = cli.json(*words(array, tmp_path, write_fields(tmp_path / "f.csv", array.rows())))
    errors = array.errors(found["channels"])
    limits = [
        max(c[f"uncertainty_{unit}"] for c in found["channels"])
        for unit in ("mm", "deg", "percent")
    ]
    print(errors.round(3), limits)
    assert (errors < LIMITS).all() and (errors < 2 * np.array(limits)).all() and not found["poor"]
    assert np.mean([c["gain"] for c in found["channels"]]) == pytest.approx(1, abs=1e-6)


def test_sensor_far_from_its_place_or_upside_down_is_found_and_named(cli, tmp_path):
    array = Misbuilt(flat_grid(6, 4), 0)
    array.positions[21:24] += (0.011, -0.012, 0.016)
    array.directions[21:24] = Rotation.from_rotvec((0.3, 0.3, 0.2)).apply(array.directions[21:24])
    array.directions[40] *= -1
    found = cli.json(*words(array, tmp_path, write_fields(tmp_path / "f.csv", array.rows())))
    assert (array.errors(found["channels"]) < LIMITS).all() and found["misplaced"] == ["S7X"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda rows: [r for r in rows if "S5" not in (r[0][:-1], r[1][:-1])],
            "nobody heard sensor S5X",
        ),
        (
            lambda rows: [(a, b, v * (a[:-1] != "S5")) for a, b, v in rows],
            "nobody heard sensor S5X",
        ),
        (lambda rows: [(a, b, v * (b != "S3Y")) for a, b, v in rows], "channel S3Y heard nothing"),
        (lambda rows: [r for r in rows if r[0].endswith("Z")], "too few fields"),
        (lambda rows: rows[::40], "too few fields"),
        (
            lambda rows: [r for r in rows if (int(r[0][1:-1]) < 6) == (int(r[1][1:-1]) < 6)],
            "zones must overlap",
        ),
        (lambda rows: [(a, b, v / 1000) for a, b, v in rows], "check their units"),
        (lambda rows: [*rows, ("S1X", "Q9", 1)], "no channel Q9"),
    ],
)
def test_readings_that_cannot_place_every_sensor_are_refused_by_name(cli, tmp_path, change, cause):
    array = Misbuilt(flat_grid(4, 3), 0)
    assert cause in cli.error(
        *words(array, tmp_path, write_fields(tmp_path / "f.csv", change(array.rows())))
    )


def test_scrambled_readings_are_a_poor_fit(cli, tmp_path):
    array = Misbuilt(flat_grid(4, 3), 0)
    rows = [(a, b, v * array.random.normal(1, 0.7)) for a, b, v in array.rows()]
    given = words(array, tmp_path, write_fields(tmp_path / "f.csv", rows))
    assert cli.json(*given)["poor"] and "poor" in cli.error(*given, "--apply", "--array", "Lab")


@pytest.mark.parametrize("scheme", ["turns", "frequencies", "patterns"])
def test_written_schedule_is_found_and_decoded_in_a_recording_made_with_it(cli, tmp_path, scheme):
    array, rate = Misbuilt(flat_grid(4, 3), 2), 500
    geometry = ("--geometry", array.geometry(tmp_path / "g.csv"), "--moment", MOMENT)
    length_s = cli.json(
        "calibrate", "poses", *geometry, "--scheme", scheme, "--write-schedule", tmp_path / "s.csv"
    )["duration_s"]
    times = np.arange(0, length_s + 4, 1 / rate) * (1 + 3e-5) - 2.3456  # two clocks, started apart
    moments = np.zeros((len(times), 36))
    for b in read_schedule(tmp_path / "s.csv").bursts:
        on = (times >= b.start_s) & (times < b.stop_s)
        moments[on, array.names.index(b.source)] += (
            b.moment / MOMENT * np.cos(2 * np.pi * b.hz * (times[on] - b.start_s) + b.phase)
        )
    fields = 1e12 * moments @ array.fields(array.positions, array.directions) + 5e4 * moments
    room = np.column_stack(
        [100 * np.sin(2 * np.pi * 50.02 * times), 200 * np.sin(0.6 * times), 3e4 + 0 * times]
    )
    fields += room @ array.random.normal(size=(3, 36)) + array.random.normal(
        0, 0.2 * np.sqrt(rate / 2), fields.shape
    )
    path = write_table(tmp_path / "r.csv", [f"{name}_pT" for name in array.names], fields)
    found = cli.json(
        "calibrate", "poses", path, *geometry, "--rate", rate, "--schedule", tmp_path / "s.csv"
    )
    print(scheme, array.errors(found["channels"]).round(3))
    assert (array.errors(found["channels"]) < LIMITS).all()
    write_table(
        path, [f"{name}_pT" for name in array.names], array.random.normal(0, 3, fields.shape)
    )
    assert "not in this recording" in cli.error(
        "calibrate", "poses", path, *geometry, "--rate", rate, "--scheme", scheme
    )


def test_external_coils_give_absolute_places_and_gains(cli, tmp_path):
    array = Misbuilt(flat_grid(4, 3), 0)
    array.gains *= 1.1
    places = np.repeat([(x, y, 0.05) for x in (0, 0.045, 0.09) for y in (0, 0.06)], 3, axis=0)
    axes, names = np.tile(np.eye(3), (6, 1)), [f"E{n}" for n in range(18)]
    lines = (
        ",".join([n, *map(str, [*p, *d])]) for n, p, d in zip(names, places, axes, strict=True)
    )
    (tmp_path / "e.csv").write_text("\n".join(["name,x_m,y_m,z_m,nx,ny,nz", *lines]))
    fields = 1e12 * array.fields(places, axes) + array.random.normal(0, 0.02, (18, 36))
    rows = [(a, b, fields[i, j]) for i, a in enumerate(names) for j, b in enumerate(array.names)]
    found = cli.json(
        *words(array, tmp_path, write_fields(tmp_path / "f.csv", rows)),
        "--sources",
        tmp_path / "e.csv",
    )
    assert (array.errors(found["channels"], align=False) < LIMITS).all()


def test_pair_of_loops_follows_biot_savart():
    points = np.random.default_rng(0).normal(0, 0.02, (50, 3))
    pair = sum(loop_bz(points - (0, 0, side), 0.005, 2000) for side in (-0.0025, 0.0025)) / (
        2 * np.pi * 0.005**2
    )
    np.testing.assert_allclose(
        Emitter(0.005, 0.005).field(points, np.eye(3)[2])[:, 2], pair, rtol=1e-6
    )


def test_loops_are_fitted_as_loops(cli, tmp_path):
    array, coil = Misbuilt(flat_grid(4, 3), 0), Emitter(0.006)
    offsets = array.positions - array.positions[:, None]
    fields = (
        1e12
        * MOMENT
        * array.gains
        * (coil.field(offsets, array.directions[:, None]) * array.directions).sum(2)
    )
    rows = [
        (a, b, fields[i, j]) for i, a in enumerate(array.names) for j, b in enumerate(array.names)
    ]
    given = words(array, tmp_path, write_fields(tmp_path / "f.csv", rows))
    as_dipoles, as_loops = (
        array.errors(cli.json(*given, *more)["channels"])
        for more in ((), ("--coil-diameter-mm", 12))
    )
    assert as_loops[0] < 0.01 < 0.05 < as_dipoles[0]
