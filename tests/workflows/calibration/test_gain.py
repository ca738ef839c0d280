import numpy as np
import pytest

from isofield.processing.sensors.presets import preset_layout
from isofield.workflows import calibrate
from support.coils import loop_bz, swept
from support.signals import write_table

SOURCE = ("--source-diameter-mm", 290, "--source-turns", 1, "--current-ma", 8)
SECOND = "axial:4,-8,4@0,40,80/15"


def sweep(path, coil, seed, places=None, tesla_per_volt=2e-8):
    turns, offsets = (np.array(part.split(","), float) for part in coil[6:-3].split("@"))
    random = np.random.default_rng(seed)
    places = np.linspace(-0.5, 0.6, 23) + random.uniform(-0.02, 0.02) if places is None else places
    actual = np.outer(places + random.uniform(-5e-4, 5e-4, len(places)), (0, 0, 1))
    fields, imbalance = swept(turns, np.outer(offsets / 1e3, (0, 0, 1)), actual, random)
    volts = fields / tesla_per_volt + 0.07 + random.normal(0, 1e-4, len(places))
    write_table(path, ["z_mm", "volts"], np.column_stack([1e3 * places + 731, volts]))
    return imbalance


@pytest.mark.parametrize("coil", [SECOND, "axial:2,-3,2,-1@0,30.9,146.4,200/15"])
@pytest.mark.extended
def test_gain_is_found_with_an_uncertainty_that_covers_it(cli, tmp_path, coil):
    results = []
    for seed in range(20):
        imbalance = sweep(tmp_path / "a.csv", coil, seed, tesla_per_volt=2e-8 * (-1) ** seed)
        found = cli.json(
            "calibrate", "gain", tmp_path / "a.csv", "--coil", coil, *SOURCE, "--source-percent", 0
        )
        assert found["polarity"] == (-1) ** seed and not found["poor"]
        assert imbalance < 1.5 * 10 ** (found["field_imbalance_below_db"] / 20)
        results.append(
            (100 * abs(found["tesla_per_volt"] / 2e-8 - 1), found["uncertainty_percent"])
        )
    errors, limits = np.array(results).T
    print(
        f"{coil}: mean {errors.mean():.2f} %, worst {errors.max():.2f} %, "
        f"{(errors < limits).sum()} of 20 within {limits.mean():.2f} %"
    )
    assert errors.mean() < 0.5 and (errors < limits).sum() >= 17 and limits.mean() < 1


def test_measured_transfer_function_has_the_imbalance_as_its_floor(cli, tmp_path):
    imbalance = sweep(tmp_path / "a.csv", SECOND, 3, np.linspace(-1, 1.1, 106))
    found = cli.json(
        "calibrate",
        "gain",
        tmp_path / "a.csv",
        "--coil",
        SECOND,
        *SOURCE,
        "--plot",
        tmp_path / "a.svg",
    )
    k, measured = (np.array(found["transfer"][key]) for key in ("k_per_m", "measured"))
    assert found["field_imbalance_db"] == pytest.approx(20 * np.log10(imbalance), abs=1)
    assert measured[0] == pytest.approx(imbalance, rel=0.2)
    band = (k > 10) & (k < 22)
    assert measured[band] == pytest.approx(4 * np.sin(0.02 * k[band]) ** 2, abs=2 * imbalance)


def test_sweep_as_a_spreadsheet_saves_it_gives_the_same(cli, tmp_path):
    coil = "axial:2,-3,2,-1@0,30.9,146.4,200/15"
    sweep(tmp_path / "a.csv", coil, 1)
    z, volts = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T
    lines = [
        f"{1e3 * v:.9g};{-mm / 10:.9g};".replace(".", ",") for mm, v in zip(z, volts, strict=True)
    ]
    (tmp_path / "b.csv").write_text(
        "\r\n".join(["Sweep of Monday", "Volts (mV);Z [cm];", *lines, ";;"]), "utf-16"
    )
    remarked = [f"{line}{'steady' * (index % 2)}" for index, line in enumerate(lines)]
    (tmp_path / "c.csv").write_text("\n".join(["Output;z;Remarks", "[mV];[cm];", *remarked]))
    first, second, third = (
        cli.json("calibrate", "gain", tmp_path / n, "--coil", coil, *SOURCE)
        for n in ("a.csv", "b.csv", "c.csv")
    )
    assert third["tesla_per_volt"] == pytest.approx(first["tesla_per_volt"], rel=1e-4)
    assert second["tesla_per_volt"] == pytest.approx(first["tesla_per_volt"], rel=1e-4)


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        (np.linspace(0.4, 1.4, 22), "misses the gradiometer"),
        (np.linspace(-1, -0.05, 22), "misses the gradiometer"),
        (np.linspace(-0.3, 0.3, 6), "too few positions"),
    ],
)
def test_useless_sweep_is_refused(cli, tmp_path, places, cause):
    sweep(tmp_path / "a.csv", SECOND, 0, places)
    assert cause in cli.error("calibrate", "gain", tmp_path / "a.csv", "--coil", SECOND, *SOURCE)
    assert "--current-ma" in cli.error("calibrate", "gain", tmp_path / "a.csv", "--coil", SECOND)


def test_wrong_gradiometer_is_a_poor_fit_and_is_not_stored_silently(cli, tmp_path):
    sweep(tmp_path / "a.csv", SECOND, 0)
    (tmp_path / "a.csv").write_text((tmp_path / "a.csv").read_text().replace("volts", "G1"))
    words = (
        "calibrate",
        "gain",
        tmp_path / "a.csv",
        "--coil",
        "axial:4,-8,4@0,85,170/15",
        *SOURCE,
        "--array",
        "Lab",
        "--apply",
    )
    assert "the fit is poor" in cli.error(*words) and cli.json("calibrate", "list")["arrays"] == []
    assert cli.json(*words, "--force")["poor"]
    assert cli.json("calibrate", "list", "Lab")["calibrations"][0]["doubts"]


def test_planar_gradiometer_is_swept_sideways(cli, tmp_path):
    random, places = np.random.default_rng(0), np.linspace(-0.75, 0.75, 151)
    sources = np.column_stack(
        [places + random.uniform(-5e-4, 5e-4, 151), 0 * places, 0 * places - 0.15]
    )
    fields = swept(
        np.array([1, -1]),
        np.outer([-0.01, 0.01], (1, 0, 0)),
        sources,
        random,
        radius=0.4,
        diameter=0.01,
    )[0]
    write_table(
        tmp_path / "a.csv", ["x_mm", "volts"], np.column_stack([1e3 * places + 90, fields / 3e-9])
    )
    words = (
        "calibrate",
        "gain",
        tmp_path / "a.csv",
        "--coil",
        "planar:1,-1@-10,10/10",
        "--source-diameter-mm",
        800,
        "--current-ma",
        8,
    )
    assert "sideways" in cli.error(*words)
    assert cli.json(*words, "--height-mm", 150)["tesla_per_volt"] == pytest.approx(3e-9, rel=0.005)


def test_source_off_the_axis_is_fitted_on_request(cli, tmp_path):
    random, places = np.random.default_rng(0), np.linspace(-0.5, 0.6, 56)
    offsets, sources = np.outer([0, 0.04, 0.08], (0, 0, 1)), np.outer(places, (0, 0, 1))
    fields = swept(np.array([4, -8, 4]), offsets, sources, random, place=(0.02, 0, 0))[0]
    write_table(
        tmp_path / "a.csv", ["z_mm", "volts"], np.column_stack([1e3 * places, fields / 2e-8])
    )
    words = ("calibrate", "gain", tmp_path / "a.csv", "--coil", SECOND, *SOURCE)
    held, free = (
        cli.json(*words, *more)["tesla_per_volt"] / 2e-8 for more in ((), ("--free", "offset,tilt"))
    )
    assert abs(free - 1) < 0.003 < abs(held - 1)


def test_whole_array_gets_tesla_from_one_sweep_and_keeps_it(cli, tmp_path):
    random, places = np.random.default_rng(0), np.linspace(-0.5, 0.6, 45)
    spots = [(x, y, 0) for x in (-0.04, 0, 0.05) for y in (-0.03, 0.04)]
    scales = random.uniform(1e-8, 3e-8, 6)
    offsets, sources = np.outer([0, 0.04, 0.08], (0, 0, 1)), np.outer(places, (0, 0, 1))
    volts = [
        swept(np.array([4, -8, 4]), offsets, sources, random, place=p)[0] / s
        for p, s in zip(spots, scales, strict=True)
    ]
    names = [f"G{n}" for n in range(6)]
    write_table(tmp_path / "a.csv", ["z_mm", *names], np.column_stack([1e3 * places, *volts]))
    rows = [
        f'{n},{1e3 * x},{1e3 * y},0,0,0,1,"{SECOND}"'
        for n, (x, y, _) in zip(names, spots, strict=True)
    ]
    (tmp_path / "g.csv").write_text("\n".join(["name,x_mm,y_mm,z_mm,nx,ny,nz,coil", *rows]))
    geometry = ("--geometry", tmp_path / "g.csv")
    found = cli.json(
        "calibrate", "gain", tmp_path / "a.csv", *geometry, *SOURCE, "--out", tmp_path / "c.json"
    )
    assert [c["tesla_per_volt"] for c in found["channels"]] == pytest.approx(scales, rel=0.002)

    write_table(tmp_path / "old.csv", [f"{n}_V" for n in names], random.normal(size=(500, 6)))
    step = ("--step", f"calibration file={tmp_path / 'c.json'}")
    cleaned = cli.json(
        "clean", tmp_path / "old.csv", tmp_path / "new.h5", "--rate", 100, *geometry, *step
    )
    assert {c["unit"] for c in cleaned["channels"]} == {"T"} and cleaned["calibration"]


def exact_sweep(path, noise=0.0, reach=0.7):
    """Write 2 turns at 4 mA past coils whose areas are 1, 1.01 and 1.04. Return volts and noise."""
    places = np.linspace(-reach, reach, 141)
    heights = np.array([0, 0.04, 0.08]) - places[:, None]
    on_axis = 2e-7 * np.pi * 0.008 * 0.145**2 / (0.145**2 + heights**2) ** 1.5
    volts = on_axis @ [1, -2.02, 1.04] / 2e-8
    errors = np.random.default_rng(0).normal(0, noise, len(places))
    write_table(path, ["z_mm", "volts"], np.column_stack([1e3 * places + 731, volts + errors]))
    source = {"source_diameter_mm": 290, "source_turns": 2, "current_ma": 4}
    found = calibrate("gain", path, coil="axial:1,-2,1@0,40,80/1", **source)
    return found, errors.std() / np.ptp(volts + errors)


def test_sweep_gives_its_zero_and_both_imbalances(tmp_path):
    found, _ = exact_sweep(tmp_path / "a.csv", 1e-6)
    assert found.tesla_per_volt == pytest.approx(2e-8, rel=2e-4) and found.gain is None
    assert found.zero_mm == pytest.approx(731, abs=0.02)
    field_db, gradient_db = 20 * np.log10([1 - 2.02 + 1.04, -2.02 + 2 * 1.04])
    assert found.field_imbalance_db == pytest.approx(field_db, abs=0.06)
    assert found.gradient_imbalance_db == pytest.approx(gradient_db, abs=0.06)
    assert found.gradient_imbalance_below_db == pytest.approx(gradient_db, abs=0.1)
    assert found.uncertainty_percent == pytest.approx(0.5, abs=0.002)  # the source's own
    k = np.array(found.transfer.k_per_m)
    assert found.transfer.nominal == pytest.approx(4 * np.sin(0.02 * k) ** 2, rel=0.01, abs=1e-4)
    assert found.warnings == ()


def test_misfit_is_the_noise_over_the_swing_and_an_open_end_is_named(tmp_path):
    found, share = exact_sweep(tmp_path / "a.csv", 1e-3, reach=0.3)
    assert found.misfit_percent == pytest.approx(100 * share, rel=0.05)
    assert found.gradient_imbalance_below_db > found.gradient_imbalance_db
    assert not found.poor and "the sweep ends at" in found.warnings[0]


def test_channel_in_tesla_gets_a_gain_that_undoes_the_simulators_error():
    others = preset_layout("chest36").names[3:36]
    found = calibrate("gain", rehearse=True, skip=others)
    before, after = found.hidden_errors.gain_percent
    gains = np.array([channel.gain for channel in found.channels])
    assert before == pytest.approx(100 * np.abs(gains / gains.mean() - 1).max(), abs=0.5)
    assert gains == pytest.approx([change["gain"] for change in found.changes.values()], rel=1e-5)
    assert after < 0.5 < before and found.channels[0].tesla_per_volt is None


def test_uncertainty_includes_a_millimetres_error_in_a_sensors_place(tmp_path):
    places = np.linspace(-0.6, 0.6, 121)

    def tesla(x):
        return 0.008 * loop_bz(np.column_stack([x + 0 * places, 0 * places, -places]), 0.145)

    read, aside = tesla(0.09), tesla(0.089)
    write_table(tmp_path / "a.csv", ["z_mm", "A"], np.column_stack([1e3 * places, read / 2e-8]))
    (tmp_path / "g.csv").write_text("name,x_mm,y_mm,z_mm,nx,ny,nz\nA,90,0,0,0,0,1")
    source = {"source_diameter_mm": 290, "current_ma": 8, "source_percent": 0}
    found = calibrate("gain", tmp_path / "a.csv", geometry=tmp_path / "g.csv", **source)
    percent = 100 * abs(aside @ read / (read @ read) - 1)
    assert found.uncertainty_percent == pytest.approx(percent, rel=0.01)
