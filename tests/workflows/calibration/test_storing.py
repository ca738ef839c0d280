from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from isofield.processing import IsofieldError
from isofield.processing.sensors.calibration import Calibration, Trim
from isofield.recordings.saved.calibrations import current_calibration, put_in_use, read_calibration
from isofield.workflows import (
    apply_calibration,
    calibrate,
    compare_calibrations,
    list_calibrations,
    restore_calibration,
    save_calibration,
)
from support.signals import write_table

DEVICE = "sim:hex7,errors=large,rate=500"


def stored(**channels):
    return put_in_use(Calibration("Lab", "2030-01-01T00:00:00", channels))


def test_python_and_the_command_give_one_result_and_store_it_alike(cli):
    found = calibrate("match", device=DEVICE, hz=100, seconds=1, array="A")
    words = ("--device", DEVICE, "--hz", 100, "--seconds", 1, "--array", "B", "--apply")
    printed = cli.json("calibrate", "match", *words)
    assert found.to_dict() == printed | {"array": "A", "applied": None}
    assert all(hasattr(found, key) for key in printed) and list_calibrations("A").calibrations == ()
    applied = apply_calibration(found).applied
    [ours], [theirs] = (list_calibrations(array).calibrations for array in "AB")
    assert (ours.file, ours.summary) == (applied, theirs.summary)
    assert current_calibration("A").channels == current_calibration("B").channels
    with pytest.raises(FrozenInstanceError):
        found.array = "B"


def test_poor_fit_or_an_existing_file_is_written_only_on_request(tmp_path):
    noise = np.random.default_rng(0).normal(size=(500, 3)) * (1, 1, 9)
    found = calibrate("check", write_table(tmp_path / "a.csv", list("ABC"), noise), rate_hz=100)
    for store in (apply_calibration, lambda result: save_calibration(result, tmp_path / "c.json")):
        with pytest.raises(IsofieldError, match="the fit is poor"):
            store(found)
    with pytest.raises(IsofieldError, match="name the array"):
        apply_calibration(found, force=True)
    save_calibration(found, tmp_path / "c.json", force=True)
    assert read_calibration(tmp_path / "c.json").channels["C"].bad
    with pytest.raises(IsofieldError, match="already exists"):
        save_calibration(found, tmp_path / "c.json", force=True)
    assert apply_calibration(found, array="Lab", force=True).array == "Lab"


def test_new_gain_keeps_what_was_not_measured_and_rescales_the_offset(tmp_path):
    stored(A=Trim(gain=2, offset=3e-12, position=(0.1, 0, 0)))
    tones = np.outer(np.sin(2 * np.pi * np.arange(500) / 10), [1200, 800])
    path = write_table(tmp_path / "a.csv", ["A_pT", "B_pT"], tones)
    apply_calibration(calibrate("match", path, rate_hz=1000, hz=100, field_nt=1, array="Lab"))
    trim = current_calibration("Lab").channels["A"]
    assert (trim.gain, 1e12 * trim.offset) == pytest.approx((1.2, 3 * 2 / 1.2), rel=1e-4)
    assert trim.position == (0.1, 0, 0)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({}, "give one of"),
        ({"file": "a.csv", "rehearse": True}, "give one of"),
        ({"file": "a.csv"}, "needs --field-ut"),
        ({"rehearse": True, "field": 50}, "no parameter is called 'field'"),
    ],
)
def test_call_that_cannot_be_run_is_refused(keywords, cause):
    with pytest.raises(IsofieldError, match=cause):
        calibrate("cells", **keywords)


def test_real_device_does_not_start_measuring_with_nobody_to_ask(cli, tmp_path):
    cli.json("simulate", tmp_path / "a.h5", "--array", "single", "--seconds", 5, "--rate", 200)
    with pytest.raises(IsofieldError, match="give ask="):
        calibrate("check", device=f"replay:{tmp_path / 'a.h5'}")


def test_difference_is_the_second_calibration_less_the_first():
    stored(A=Trim(None, 1.25, 1e-12, 2e-6, (0, 0, 0.01), (0, 0, 1)), B=Trim(2e-8))
    stored(A=Trim(None, 1.0, 4e-12, 7e-6, (0.003, 0.004, 0.01), (0, 0.5, 0.75**0.5), bad=True))
    first, second = compare_calibrations("Lab#1", "Lab").channels
    assert first.to_dict() == {
        **dict.fromkeys(["scale_pt_per_volt", "imbalance_percent", "noise_percent"]),
        "newly_placed": False,
        "name": "A",
        "gain_percent": 25,
        "moved_mm": 5,
        "turned_deg": 30,
        "delay_us": 5,
        "offset_pt": 3,
        "bad": [False, True],
    }
    assert (second.gain_percent, second.moved_mm, second.turned_deg) == (None, None, None)
    assert [c.number for c in restore_calibration("Lab", 1).calibrations] == [1, 2, 3]
    assert compare_calibrations(None, "Lab").channels[0].gain_percent == -20
