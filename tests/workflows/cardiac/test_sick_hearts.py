"""Hearts that cardiologists have labelled. `benchmarks/` scores the whole databases."""

import numpy as np
import pytest

from isofield.recordings import open_recording
from isofield.workflows import analyse
from support.labelled import (
    DIPOLE_AT,
    Labels,
    as_dipole,
    ludb_beats_s,
    ludb_intervals_ms,
    qtdb_intervals_ms,
    stretch_of,
)
from support.signals import unmatched


def stretch(data, name, first):
    record = data / "ecg/mitdb" / name
    return analyse(stretch_of(record, first)), Labels.of(record).stretch(first)


def marked(data, name):
    record = data / "ecg" / name
    with open_recording(record) as recording:
        heart = analyse(recording)
    return heart, (qtdb_intervals_ms if "qtdb" in name else ludb_intervals_ms)(record)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("207", 48133),
        ("223", 596544),
        ("119", 204463),
        ("203", 17156),
        ("106", 268592),
        ("205", 524160),
    ],
)
def test_irregular_stretch_gives_its_rate_and_an_average_of_conducted_beats(data, name, first):
    heart, labels = stretch(data, name, first)
    assert heart.beats.found == pytest.approx(len(labels.times_s), abs=2)
    assert heart.heart_rate_bpm == pytest.approx(labels.rate_bpm, rel=0.05)
    averaged = np.array(heart.beats.times_s)[np.array(heart.beats.state) == "averaged"]
    kind, share = labels.commonest_class(averaged)
    assert kind == "conducted" and share >= 0.9


def test_extrasystoles_are_counted(data):
    heart, labels = stretch(data, "119", 204463)
    ventricular = (labels.classes == "ventricular").sum()
    assert heart.rhythm.other_shape == ventricular
    assert heart.rhythm.premature == pytest.approx(ventricular, abs=1)
    assert (heart.rhythm.paced, heart.rhythm.pauses) == (0, 0)


def test_pauses_are_counted_and_slow_the_rate(data):
    with open_recording(data / "ecg/mitdb/pauses") as recording:
        heart, labels = analyse(recording), Labels.of(data / "ecg/mitdb/pauses")
    assert heart.heart_rate_bpm == pytest.approx(labels.rate_bpm, rel=0.05)
    assert heart.rhythm.pauses == (np.diff(labels.times_s) > 2).sum()


@pytest.mark.parametrize(("name", "first"), [("201", 0), ("201", 54000), ("203", 17156)])
def test_fibrillation_gets_no_qtc(data, name, first):
    heart, _ = stretch(data, name, first)
    assert heart.intervals_ms.qtc_bazett is heart.intervals_ms.qtc_fridericia is None
    assert heart.intervals_ms.qrs is not None


@pytest.mark.parametrize("name", ["qtdb/sel42", "ludb/111", "ludb/74", "ludb/24"])
def test_wide_or_paced_complex_is_measured_whole(data, name):
    heart, true = marked(data, name)
    assert heart.intervals_ms.qrs == pytest.approx(true["qrs"], abs=25)


@pytest.mark.parametrize(("name", "paced"), [("9", False), ("59", False), ("45", True)])
def test_only_a_pacemaker_counts_as_paced(data, name, paced):
    assert bool(marked(data, f"ludb/{name}")[0].rhythm.paced) == paced


def test_blunted_pacing_spike_is_not_the_complex(data):
    heart, labels = stretch(data, "104", 200000)
    assert heart.rhythm.paced >= (labels.classes == "paced").sum() / 2
    assert heart.intervals_ms.qrs is None or heart.intervals_ms.qrs > 120


def test_p_wave_on_the_t_wave_is_not_its_end(data):
    heart, _ = stretch(data, "109", 0)
    assert heart.intervals_ms.qt is None and "place the T end" in heart.withheld["qt"]


@pytest.mark.parametrize("name", ["ludb/105", "ludb/103", "qtdb/sele0609", "qtdb/sel31"])
def test_hard_qt_is_within_its_uncertainty_or_asks_for_the_marker(data, name):
    heart, true = marked(data, name)
    if heart.intervals_ms.qt is None:
        assert "place the" in heart.withheld["qt"] and heart.markers_ms.t_end is not None
    else:
        assert abs(heart.intervals_ms.qt - true["qt"]) <= heart.uncertainty_ms.qt


@pytest.mark.parametrize("name", ["24", "74", "193"])
def test_wide_paced_or_wandering_heart_is_found_and_localised_without_an_ecg(data, name):
    record = data / "ecg/ludb" / name
    heart = analyse(as_dipole(record))
    assert unmatched(ludb_beats_s(record), heart.beats.times_s, 0.15)[0] == 0
    assert np.linalg.norm(heart.peaks.r.dipole.position_mm - 1e3 * DIPOLE_AT) < 3
