import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from isofield.devices.bench import live_bench
from isofield.devices.setup import Setup
from isofield.processing import IsofieldError
from isofield.processing.types import no_progress
from isofield.recordings import open_recording
from isofield.workflows.calibration.procedure import Operator
from isofield.workflows.calibration.procedures.poses import PoseSettings, SelfLocalisation
from support.coils import MOMENT, Misbuilt, flat_grid
from support.signals import rms, write_table


def turned_cells(tmp_path, directions):
    array = Misbuilt(flat_grid(3, 2), 0)
    matrices = np.eye(3) + array.random.normal(0, 0.05, (6, 3, 3))
    offsets = array.random.normal(0, 2000, (6, 3))
    readings = (
        48_000 * directions @ matrices.mT
        + offsets[:, None]
        + array.random.normal(0, 5, (6, len(directions), 3))
    )
    path = write_table(tmp_path / "r.csv", [f"{n}_nT" for n in array.names], np.hstack(readings))
    options = ("--rate", 100, "--geometry", array.geometry(tmp_path / "g.csv"))
    return (path, *options), matrices, offsets


def test_triaxial_cells_are_recovered_and_then_read_one_field(cli, tmp_path):
    directions = Rotation.random(1500, rng=0).apply((0, 0, 1))
    given, matrices, offsets = turned_cells(tmp_path, directions)
    found = cli.json("calibrate", "cells", *given, "--field-ut", 48, "--out", tmp_path / "c.json")
    fitted = np.array([cell["sensitivity"] for cell in found["cells"]])
    left, _, right = np.linalg.svd(
        (matrices.mT @ fitted).sum(0)
    )  # all cells share one unknowable turn
    error = np.abs(matrices @ left @ right - fitted).max()
    print(f"cells: {error:.4%}")
    assert (
        error < 0.001
        and error < 0.02 * max(cell["uncertainty_percent"] for cell in found["cells"]) * 2
    )
    assert np.abs([cell["offset_nt"] for cell in found["cells"]] - offsets).max() < 2

    cli.json(
        "clean",
        given[0],
        tmp_path / "a.h5",
        *given[1:],
        "--step",
        f"calibration file={tmp_path / 'c.json'}",
    )
    with open_recording(tmp_path / "a.h5") as recording:
        axes = np.reshape([c.sensor.normal for c in recording.channels], (6, 3, 3))
        fields = np.linalg.solve(axes, recording.read().reshape(6, 3, -1))
    assert np.abs(np.linalg.norm(fields, axis=1) / 48e-6 - 1).max() < 0.001
    assert np.abs(fields - fields.mean(0)).max() < 0.001 * 48e-6


@pytest.mark.parametrize("spread", [(0, 0, 3), (0.2, 0.2, 0.2)], ids=["about one axis", "a wobble"])
def test_turn_that_covers_too_few_directions_is_refused(cli, tmp_path, spread):
    directions = Rotation.from_rotvec(np.random.default_rng(0).normal(0, spread, (1500, 3))).apply(
        (0.8, 0, 0.6)
    )
    assert "too few directions" in cli.error(
        "calibrate", "cells", *turned_cells(tmp_path, directions)[0], "--field-ut", 48
    )


def test_matching_makes_a_common_field_cancel_between_channels(cli, tmp_path):
    random, times = np.random.default_rng(0), np.arange(20_000) / 10_000
    gains, delays = random.normal(1, 0.05, 5) * (1, 1, -1, 1, 1), random.normal(0, 2e-5, 5)

    def recorded(name, hz):
        fields = 100 * gains * np.cos(
            2 * np.pi * hz * (times[:, None] - delays) + 0.7
        ) + random.normal(0, 0.01, (len(times), 5))
        return (
            write_table(tmp_path / name, [f"C{n}_pT" for n in range(5)], fields),
            "--rate",
            10_000,
        )

    found = cli.json(
        "calibrate",
        "match",
        *recorded("a.csv", 1000.4),
        "--field-nt",
        0.1,
        "--array",
        "Lab 2/b",
        "--apply",
    )
    assert [c["gain"] for c in found["channels"]] == pytest.approx(gains, rel=1e-4)
    assert [c["phase_deg"] for c in found["channels"]] == pytest.approx(
        -360_144 * (delays - np.median(delays)), abs=0.01
    )
    cli.json(
        "clean",
        *recorded("b.csv", 317)[:1],
        tmp_path / "b.h5",
        "--rate",
        10_000,
        "--step",
        "calibration file='Lab 2/b'",
    )
    with open_recording(tmp_path / "b.h5") as recording:
        matched = recording.read(100, 19_900)
    assert rms(matched - matched.mean(0)) < 3e-4 * rms(matched)
    assert "no field at 440 Hz" in cli.error(
        "calibrate", "match", *recorded("a.csv", 1000), "--hz", 440
    )
    assert "gradiometers need a sweep" in cli.error(
        "calibrate", "match", "--device", "sim:chest36", "--hz", 100
    )


def test_moving_array_is_tracked_and_a_slip_is_named_when_it_happens(cli, tmp_path):
    array, rate = Misbuilt(flat_grid(4, 3), 0), 500
    array.positions, array.directions = array.nominal.copy(), array.axes.copy()
    array.gains = 1 + (array.gains - 1) / 10
    places = np.repeat([(-0.1, -0.1, 0.15), (0.2, -0.05, 0.12), (0.05, 0.2, -0.15)], 3, axis=0)
    axes = np.tile(np.eye(3), (3, 1))
    lines = (
        ",".join([f"E{n}", *map(str, [*p, *d])])
        for n, (p, d) in enumerate(zip(places, axes, strict=True))
    )
    (tmp_path / "e.csv").write_text("\n".join(["name,x_m,y_m,z_m,nx,ny,nz", *lines]))
    given = (
        "--geometry",
        array.geometry(tmp_path / "g.csv"),
        "--sources",
        tmp_path / "e.csv",
        "--moment",
        1000 * MOMENT,
    )
    cli.json("calibrate", "track", *given, "--write-schedule", tmp_path / "s.csv")
    hz = np.loadtxt(tmp_path / "s.csv", delimiter=",", skiprows=1, usecols=5)
    blocks = []
    centre = array.nominal.mean(0)
    for start in np.arange(0, 8, 0.02):
        turn = Rotation.from_rotvec((0, 0, 0.01 * start))
        slip = np.outer(np.arange(36) // 3 == 5, (0, 0.004, 0)) * (start > 4)
        array.positions = turn.apply(array.nominal + slip - centre) + centre + (0.002 * start, 0, 0)
        array.directions, times = turn.apply(array.axes), start + np.arange(10) / rate
        blocks.append(
            1e15 * np.sin(2 * np.pi * np.outer(times, hz) + 1) @ array.fields(places, axes)
        )
    fields = np.vstack(blocks) + array.random.normal(0, 3, (8 * rate, 36))
    path = write_table(tmp_path / "r.csv", [f"{n}_pT" for n in array.names], fields)
    found = cli.json("calibrate", "track", path, "--rate", rate, *given)
    for fix in found["track"]:
        assert fix["shift_mm"] == pytest.approx([2 * fix["time_s"], 0, 0], abs=0.4)
        assert fix["turn_deg"][2] == pytest.approx(np.degrees(0.01 * fix["time_s"]), abs=0.2)
    [slip] = found["slips"]
    assert (slip["cell"], slip["time_s"]) == ("S5X", 4.25) and "S5X slipped" in found["warnings"][0]
    assert slip["shift_mm"] == pytest.approx([0, 4, 0], abs=0.3)


def test_daily_check_holds_a_channel_against_its_own_past(cli, tmp_path):
    random, levels = np.random.default_rng(0), np.array([1, 1, 1, 1.8, 1, 1.0])

    def check(levels, *more):
        path = write_table(
            tmp_path / "a.csv",
            [f"C{n}_pT" for n in range(6)],
            levels * random.normal(size=(3000, 6)),
        )
        return cli.json("calibrate", "check", path, "--rate", 300, "--array", "Lab", *more)

    assert [check(levels, "--apply")["earlier_checks"] for _ in range(2)] == [0, 1]
    found = check(levels * (1, 2.6, 1, 1.3, 0, 1))
    assert [c["state"] for c in found["channels"]] == [
        "good",
        "noisy",
        "good",
        "good",
        "flat",
        "good",
    ]
    assert found["channels"][0]["noise"] == pytest.approx(1000 / np.sqrt(150), rel=0.1)


@pytest.mark.parametrize("name", ["check", "track", "cells", "gain", "match"])
@pytest.mark.extended
def test_each_procedure_can_be_rehearsed_and_applied(cli, name):
    found = cli.json("calibrate", name, "--rehearse", "--apply")
    assert found["simulated"] and not found["poor"]
    assert cli.json("calibrate", "list", found["array"])["calibrations"][0]["procedure"] == name


@pytest.mark.extended
def test_apply_improves_rejection_and_dipoles_in_new_and_old_recordings(cli, tmp_path):
    device = "sim:opm192,errors=large,rate=250"
    settings = ("--array", "opm192", "--errors", "large", "--rate", 250)
    truth = cli.json("simulate", tmp_path / "head.h5", *settings, "--seconds", 40)["truth"][
        "evoked"
    ]["Event 1"]
    cli.json(
        "simulate",
        tmp_path / "ward.h5",
        *settings,
        "--seconds",
        6,
        "--subject",
        "none",
        "--environment",
        "ward",
    )
    array = cli.json("calibrate", "poses", "--device", device, "--apply")["array"]

    def figures(*steps):
        fit = cli.json(
            "fit", tmp_path / "head.h5", "--condition", 1, "--from-ms", 100, "--to-ms", 100, *steps
        )["dipoles"][0]
        fall = cli.json(
            "clean",
            tmp_path / "ward.h5",
            tmp_path / "a.h5",
            "--overwrite",
            *steps,
            "--step",
            "hfc order=2",
        )
        return (
            fall["reduction_db"],
            np.linalg.norm(np.subtract(fit["position_mm"], truth["position_mm"])),
            fit["gof_percent"],
        )

    before, after = figures(), figures("--step", f"calibration file={array}")
    print("dB, mm, % before", before, "after", after)
    assert after[0] > before[0] + 15 and after[1] < before[1] and after[2] > before[2]

    live = f"{device},subject=none,environment=ward"
    assert (
        cli.json("record", tmp_path / "new.h5", "--device", live, "--seconds", 1)["calibration"][
            "array"
        ]
        == array
    )
    assert (
        cli.json("clean", tmp_path / "new.h5", tmp_path / "b.h5", "--step", "hfc order=2")[
            "reduction_db"
        ]
        > before[0] + 15
    )
    cli.json("calibrate", "restore", array, 0)
    assert cli.json("info", tmp_path / "new.h5")["calibration"]["array"] == array
    assert (
        cli.json("record", tmp_path / "bare.h5", "--device", live, "--seconds", 0.1)["calibration"]
        is None
    )
    assert len(cli.json("calibrate", "restore", array, 1)["calibrations"]) == 3
    assert {
        c["gain_percent"] for c in cli.json("calibrate", "compare", f"{array}#1", array)["channels"]
    } == {0}


def test_calibrating_a_calibrated_array_changes_nothing_more(cli):
    given = (
        "calibrate",
        "match",
        "--device",
        "sim:hex7,errors=large,rate=3000",
        "--seconds",
        1,
        "--apply",
    )
    array, _ = (cli.json(*given)["array"] for _ in range(2))
    again = cli.json("calibrate", "compare", f"{array}#1", f"{array}#2")["channels"]
    assert max(abs(c[key]) for c in again for key in ("gain_percent", "delay_us")) < 0.05


def test_calibration_of_another_array_or_version_is_refused(cli, tmp_path):
    cli.json(
        "calibrate", "check", "--device", "sim:hex7", "--seconds", 5, "--out", tmp_path / "c.json"
    )
    cli.json("simulate", tmp_path / "a.h5", "--array", "single", "--seconds", 1)
    words = (
        "clean",
        tmp_path / "a.h5",
        tmp_path / "b.h5",
        "--step",
        f"calibration file={tmp_path / 'c.json'}",
    )
    assert "for another array" in cli.error(*words)
    (tmp_path / "c.json").write_text(
        json.dumps({"format": "isofield-calibration", "format_version": 2})
    )
    assert "needs a newer Isofield" in cli.error(*words)


def test_device_that_can_drive_its_coils_is_calibrated_as_it_streams(cli, tmp_path):
    geometry = Misbuilt(flat_grid(3, 3), 0).geometry(tmp_path / "g.csv")
    procedure = SelfLocalisation(PoseSettings(), Operator())
    with live_bench(
        Setup(
            "sim", {"array": str(geometry), "errors": "misplaced", "subject": "none", "rate": 300}
        ),
        no_progress,
    ) as bench:
        assert procedure.on_bench(bench).misplaced == ("S7X",)
    cli.json("simulate", tmp_path / "a.h5", "--array", geometry, "--seconds", 2)
    replay = Setup("replay", {"file": str(tmp_path / "a.h5")})
    with (
        live_bench(replay, no_progress) as bench,
        pytest.raises(IsofieldError, match="write out the schedule"),
    ):
        procedure.on_bench(bench)
