"""Each cardiac measure, on a noiseless beat whose value is worked out here by hand."""

import numpy as np
import pytest

from isofield.processing import Channel, Layout
from isofield.processing.cardiac import rhythm
from isofield.processing.cardiac.analysis import Measuring, analyse_beats, localiser_for
from isofield.processing.cardiac.beats.average import AveragedBeat
from isofield.processing.cardiac.beats.finder import find_beats
from isofield.processing.cardiac.beats.found import Beats, BeatState
from isofield.processing.cardiac.repolarisation import measure_repolarisation
from isofield.processing.cardiac.slopes import measure_slopes
from isofield.processing.sensors.coils import make_sensor
from support.signals import angle_between, beating, normal_field, plain_layout, under

TIMES = np.arange(-450, 801) / 1000
MARKERS = {
    "p_onset": -0.21,
    "p_end": -0.11,
    "qrs_onset": -0.044,
    "qrs_end": 0.046,
    "t_onset": 0.16,
    "t_end": 0.34,
}
POINTS = np.array([(x, y, 0) for x in range(-6, 7) for y in range(-6, 7)]) * 0.02
FLAT_ARRAY = Layout(
    1000.0,
    tuple(
        Channel(str(n), "mag", "T", sensor=make_sensor(point, (0, 0, 1)))
        for n, point in enumerate(POINTS)
    ),
)


def beats_at(intervals_s, values=None):
    count = len(intervals_s) + 1
    average = None
    if values is not None:
        noise = np.random.default_rng(0).normal(0, 1e-5 * np.abs(values).max(), values.shape)
        average = AveragedBeat(TIMES, values, noise, count)
    return Beats(
        np.cumsum([1, *intervals_s]),
        np.append(np.nan, intervals_s),
        np.ones(count, int),
        np.full(count, BeatState.AVERAGED.value),
        average=average,
        trigger="magnetic",
    )


def measured(values, layout, interval_s=0.8, **measuring):
    localiser = localiser_for(layout)
    measuring = Measuring(**{"markers_s": MARKERS, **measuring})
    analysis = analyse_beats(beats_at([interval_s] * 20, values), layout, localiser, measuring)
    return analysis, measure_repolarisation(analysis, localiser)


def dipole_field(current_deg, depth=0.08):
    """0° is the patient's left, and 90° the feet."""
    angle = np.radians(current_deg)
    moment = 1e-5 * np.array([np.cos(angle), -np.sin(angle), 0])
    return normal_field(POINTS, np.array([0, 0, -depth]), moment)


def test_intervals_are_the_distances_between_their_markers():
    analysis, _ = measured(beating(TIMES, [0])[None], plain_layout(1), interval_s=0.729)
    assert analysis.heart_rate_bpm == pytest.approx(82.305, abs=1e-3)
    assert analysis.intervals_s == pytest.approx(
        {"pq": 0.166, "qrs": 0.09, "qt": 0.384, "qtc_bazett": 0.44975, "qtc_fridericia": 0.42667},
        abs=1e-5,
    )


@pytest.mark.parametrize(("high_pass_hz", "given"), [(2, {"qrs"}), (8, set())])
def test_high_pass_withholds_what_it_has_spoilt(high_pass_hz, given):
    values = np.outer(dipole_field(45), beating(TIMES, [0]))
    analysis, found = measured(values, FLAT_ARRAY, markers_s={}, high_pass_hz=high_pass_hz)
    assert analysis.intervals_s.keys() == found.integrals.keys() == given
    assert (found.dynamics, found.st_shifts, list(analysis.peaks)) == (None, None, ["r"])
    assert sum(f"at {high_pass_hz} Hz" in text for text in analysis.warnings) == 2 - len(given)


def test_variability_follows_its_definitions():
    found = rhythm.variability(beats_at([0.8, 0.86, 0.82, 0.8] * 3))
    # Squared deviations from 820 ms sum to 7200 ms², and the eleven squared steps to 16800 ms².
    assert found.sdnn_s == pytest.approx(1e-3 * np.sqrt(7200 / 11))
    assert found.rmssd_s == pytest.approx(1e-3 * np.sqrt(16800 / 11))
    assert (found.pnn50, found.intervals) == (pytest.approx(3 / 11), 12)


def test_peaks_and_integrals_have_the_angles_of_their_currents():
    qrs = beating(TIMES, [0], t=0)
    values = np.outer(dipole_field(45), qrs) + np.outer(
        dipole_field(-20), beating(TIMES, [0]) - qrs
    )
    analysis, found = measured(values, FLAT_ARRAY)
    assert analysis.peaks["t"].time_s == pytest.approx(0.25, abs=0.001)
    for peak, integral, angle in (("r", "qrs", -45), ("t", "st_t", -110)):
        for instant in (analysis.peaks[peak].instant, found.integrals[integral]):
            assert angle_between(instant.map.measures.angle_deg, angle) < 0.5
            assert instant.map.measures.distance == pytest.approx(np.sqrt(2) * 0.08, abs=0.001)
    area = 0.3 * 0.09  # a raised cosine's area is its height times half its width
    assert np.nanmax(found.integrals["st_t"].map.values) == pytest.approx(
        area * dipole_field(-20).max(), rel=0.03
    )


@pytest.mark.parametrize(
    ("turn_deg", "sink", "offset", "expected"),
    [(12, 0, 0, (12, 0, 0)), (0, 0.005, 0, (0, np.sqrt(2) * 0.005, 0)), (0, 0, 0.2, (0, 0, 0.2))],
)
def test_st_t_dynamics_are_the_changes_within_30_ms(turn_deg, sink, offset, expected):
    def pattern(time_s):
        steps = np.clip((time_s - 0.25) / 0.03, -3, 1)
        field, ratio = dipole_field(45 + turn_deg * steps, 0.08 + sink * steps), 1 - offset * steps
        return field / field.max() + (ratio - 1) / (ratio + 1)

    qrs = beating(TIMES, [0], t=0)
    t_wave = np.array([pattern(time_s) for time_s in TIMES]).T * (beating(TIMES, [0]) - qrs)
    found = measured(5e-11 * (np.outer(pattern(0.25), qrs) + t_wave), FLAT_ARRAY)[1].dynamics
    assert found.angle_deg == pytest.approx(expected[0], abs=0.7)
    assert found.distance == pytest.approx(expected[1], abs=0.0008)
    assert found.ratio == pytest.approx(expected[2], abs=0.02)
    # cos² falls to a third at 0.608 of the half width of 90 ms.
    assert found.stop_s - found.start_s == pytest.approx(0.0547, abs=0.005)


def test_st_shift_is_the_level_after_the_qrs_less_that_before():
    values = 5e-11 * np.outer([1, -0.5], beating(TIMES, [0], st=0.1)) + 3e-12
    found = measured(values, plain_layout(2))[1]
    assert found.st_shifts == pytest.approx([5e-12, -2.5e-12], rel=0.01, abs=0)


def test_segments_of_the_derivative_have_their_closed_forms():
    layout = Layout(1000.0, (Channel("C", "mag", "T/s"),))
    slope = np.gradient(beating(TIMES, [0]), TIMES)[None]
    analysis, found = measured(slope, layout, markers_s={**MARKERS, "t_end": 0.25})
    slopes = {key: m.values[0] for key, m in measure_slopes(analysis, found.st_shifts).items()}
    widths = [slopes[f"{name}_width"] for name in ("p", "pq", "st", "t", "tp")]
    assert widths == pytest.approx([0.1, 0.066, 0.114, 0.09, 0.34])
    assert slopes["t_area"] == pytest.approx(0.3, rel=0.01)  # from its foot to its peak
    assert slopes["t_height"] == pytest.approx(0.3 * np.pi / 0.18, rel=0.02)
    assert abs(slopes["p_height"]) == pytest.approx(0.1 * np.pi / 0.1, rel=0.04)
    # The line through one period of a sine of height h and length T has the slope −6h / πT.
    assert slopes["p_slope"] == pytest.approx(-6 * np.pi / (np.pi * 0.1), rel=0.04)


def test_beats_are_found_in_a_plain_array():
    beats_s = np.arange(0.5, 12, 0.8)
    samples = under("chest36", beating(np.arange(0, 12.5, 0.002), beats_s), 1e-12)[0].T
    np.testing.assert_allclose(find_beats(samples, 500.0), 500 * beats_s, atol=5)
    assert len(find_beats(np.random.default_rng(0).normal(size=(6000, 3)), 500.0)) == 0
