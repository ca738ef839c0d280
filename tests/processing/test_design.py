import numpy as np
import pytest

from isofield.processing import Channel, Layout
from isofield.processing.sensors.array import SensorArray
from isofield.processing.sensors.coils import make_sensor
from isofield.processing.sensors.presets import preset_layout
from isofield.processing.sources.forward import HalfSpace, magnetic_dipole_field
from isofield.processing.sources.localiser import Localiser
from support.signals import beating, cleaned, disc, finding, normal_field, rms, under


@pytest.mark.parametrize(
    ("order", "spacing_cm", "cut_off", "peak", "gain_db"),
    [
        (1, 10, 0.157, 0.314, 6),
        (2, 5, 0.400, 0.628, 12),
        (2, 3.2, 0.624, 0.982, 12),
        (3, 5.5, 0.400, 0.571, 18),
    ],
)
def test_binomial_designs_have_their_tabled_passband(
    cli, order, spacing_cm, cut_off, peak, gain_db
):
    found = cli.json("design", "--order", order, "--length-mm", 10 * order * spacing_cm)
    assert (found["cutoff_per_cm"], found["peak_per_cm"]) == pytest.approx(
        (cut_off, peak), abs=6e-4
    )
    assert (found["order"], round(found["gain_db"])) == (order, gain_db)


@pytest.mark.parametrize(
    ("turns", "spacings_cm", "flux"),
    [
        ([1, -2, 2, -1], [5, 10, 5], 44.5),
        ([1, -2, 3, -2], [5.36, 11.55, 3.09], 45.9),
        ([1, -3, 3, -1], [6.67, 6.67, 6.67], 47.1),
        ([2, -3, 2, -1], [3.09, 11.55, 5.36], 76.3),
    ],
)
def test_published_third_order_designs_follow_both_ways(cli, turns, spacings_cm, flux):
    found = cli.json("design", "--turns", ",".join(map(str, turns)), "--length-mm", 200)
    assert np.divide(found["spacings_mm"], 10) == pytest.approx(spacings_cm, abs=0.006)
    assert found["net_flux_percent"] == pytest.approx(flux, abs=0.11)
    assert (
        cli.json("design", "--spacings-mm", ",".join(f"{10 * s:g}" for s in spacings_cm))["turns"]
        == turns
    )


def test_search_ranks_by_net_flux_under_the_inductance(cli):
    found = cli.json("design", "--search", "--order", 3, "--length-mm", 200)["candidates"]
    fluxes = [design["net_flux_percent"] for design in found]
    assert fluxes == sorted(fluxes, reverse=True) and [2, -3, 2, -1] in [d["turns"] for d in found]
    assert all(design["inductance_uh"] < 2 and design["order"] == 3 for design in found)
    loop_uh = 0.4 * np.pi * 0.0075 * (np.log(8 * 7.5 / 0.05) - 2)
    assert found[0]["inductance_uh"] == pytest.approx(
        np.square(found[0]["turns"]).sum() * loop_uh, abs=1e-3
    )


@pytest.mark.parametrize("order", [1, 2])
def test_windowed_design_has_its_order_and_the_windowed_weights(cli, order):
    found = cli.json("design", "--windowed", 3, "--order", order, "--spacings-mm", 20)
    window = 0.54 + 0.46 * np.cos(np.pi * np.array([3, 2]) / 3)
    assert found["order"] == order and sum(found["turns"]) == pytest.approx(0, abs=1e-5)
    assert found["turns"][0] / found["turns"][1] == pytest.approx(
        -((2 / 3) ** order) * window[0] / window[1], rel=1e-3
    )


def test_pitch_for_a_source_3_cm_deep(cli):
    found = cli.json("design", "--coil", "planar:1,-1@-10,10/10", "--depth-mm", 30)["array"]
    assert found["pitch_mm"] == pytest.approx(17, abs=0.3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--turns", "1,-2,2"), "sum to zero"),
        (("--turns", "1,-1", "--order", 2), "3 coils"),
        (("--turns", "1,1,-2"), "no spacings"),
        (("--order", 0), "from 1 to 6"),
        (("--length-mm", "-5"), "above zero"),
    ],
)
def test_impossible_design_is_refused(cli, words, cause):
    assert cause in cli.error("design", *words)


@pytest.mark.parametrize("kind", ["axial", "planar"])
def test_saved_design_is_simulated_and_finds_the_heart(cli, tmp_path, kind):
    words = (
        "--kind",
        kind,
        "--side",
        7,
        "--pitch-mm",
        35,
        "--length-mm",
        60,
        "--plot",
        tmp_path / "a.png",
    )
    cli.json("design", *words, "--out", tmp_path / "a.csv")
    truth = cli.json(
        "simulate", tmp_path / "a.h5", "--array", tmp_path / "a.csv", "--seconds", 10, "--rate", 250
    )["truth"]
    found = cli.json("analyse", tmp_path / "a.h5", "--deconvolve")["peaks"]["r"]
    assert found["dipole"]["position_mm"] == pytest.approx(
        truth["peaks"]["r"]["position_mm"], abs=2
    )
    assert found["pole_distance_mm"] == pytest.approx(
        -np.sqrt(2) * truth["peaks"]["r"]["position_mm"][2], rel=0.04
    )


@pytest.mark.parametrize("moment", [(1, 0, 0), (0, 1, 0)])
@pytest.mark.parametrize("sources", [1, 2])
def test_planar_gradiometer_map_is_deconvolved_to_the_plain_field(moment, sources):
    places = np.array(
        [(x, y, 0) for x in np.linspace(-0.06, 0.06, 7) for y in np.linspace(-0.06, 0.06, 7)]
    )
    sensors = [
        make_sensor(p, (0, 0, 1), "planar:1,-1@-10,10/10", tangent=(1, 0, 0)) for p in places
    ]
    layout = Layout(
        1000, tuple(Channel(str(n), "grad", "T", sensor=s) for n, s in enumerate(sensors))
    )
    dipoles = [((0.004, -0.003, -0.04), moment), ((-0.025, 0.02, -0.05), (0.5, -0.5, 0))][:sources]

    def plain(points):
        return sum(normal_field(points, np.array(at), np.array(way)) for at, way in dipoles)

    loops = places[:, None] + disc(0.01)
    readings = (plain(loops - (0.01, 0, 0)) - plain(loops + np.array([0.01, 0, 0]))).mean(1)
    localiser, errors = Localiser(layout, HalfSpace(-0.005), deconvolve=True), []
    for seed in range(5):
        noisy = readings + np.random.default_rng(seed).normal(0, 0.01 * np.abs(readings).max(), 49)
        for mapped in (localiser.at(noisy).map, localiser.map(noisy).map):
            true = plain(np.stack([*np.meshgrid(mapped.x, mapped.y), 0 * mapped.values], axis=-1))
            errors.append(rms(mapped.values - true) / np.abs(true).max())
    print(f"with the dipole up to {max(errors[::2]):.1%}, without {max(errors[1::2]):.1%}")
    assert max(errors[::2]) < 0.05


def test_deconvolution_warns_of_a_pitch_too_wide_for_the_depth():
    moment = beating(np.arange(0, 8, 1 / 500), np.arange(0.6, 7.5, 0.85))
    found = finding(*under("chest36", moment, 1e-13, position=(0, 0, -0.045))[:2], deconvolve=True)
    assert any("over 0.7 of" in warning for warning in found["warnings"])


def test_synthetic_gradiometers_reject_a_distant_field_and_leave_the_dipole_in_place():
    layout = preset_layout("chest384", 250)
    array, place = SensorArray(layout.sensors(range(384))), np.array([0.01, 0, -0.09])
    heart = HalfSpace(-0.03).lead_field(array, place[None])[0, 0] * 1e-5
    distant = array.read(magnetic_dipole_field(array.points, np.array([3.0, 2, 4]), np.ones(3)))
    samples = np.outer(heart, np.sin(np.arange(1200) / 5))
    output, pipeline, _ = cleaned(samples, layout, "bad-channels detect=no", "gradiometer")
    made = pipeline.layout.pick(("grad",))
    assert len(made) == 192 == len(pipeline.layout.pick(("ref",)))
    assert rms((pipeline.layout.operator @ distant)[made]) < 0.02 * rms(distant)
    dipole = Localiser(pipeline.layout, HalfSpace(-0.03)).at(output[:, 8]).dipole
    assert dipole.position == pytest.approx(place, abs=1e-4)
