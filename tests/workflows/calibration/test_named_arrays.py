"""Arrays and set-ups that have names, and what their calibrations carry."""

from dataclasses import replace

import numpy as np
import pytest

from isofield.devices.setup import Setup, load_setup, save_setup
from isofield.devices.simulator.model import SimulatorSettings, header_of
from isofield.processing.calibration.tapping import TapListener
from isofield.recordings.completion import load_geometry
from isofield.recordings.options import ImportOptions
from isofield.workflows import (
    apply_calibration,
    calibrate,
    compare_calibrations,
    make_array,
    plan_calibration,
)

HEX = "sim:hex7,errors=large,rate=2500"


def test_array_made_from_a_preset_has_its_sensors(cli):
    assert len(cli.json("arrays", "make", "Cap", "--like", "helmet306")["channels"]) == 306
    own, preset = (load_geometry(name)[0] for name in ("Cap", "helmet306"))
    for made, usual in zip(own.channels, preset.channels, strict=True):
        assert made.sensor.points == pytest.approx(usual.sensor.points, abs=1e-6)
    assert own.body == "head" and len({c.sensor.cell for c in own.channels}) == 102
    assert "exists" in cli.error("arrays", "make", "Cap", "--ring", "8@50")
    assert "taken" in cli.error("arrays", "make", "hex7", "--ring", "8@50")
    assert cli.json("arrays", "delete", "Cap") == {"arrays": [], "coils": []}


def test_setup_keeps_its_geometry_and_its_arrays_name():
    make_array("Lab", grid="2x2@30")
    save_setup("real", Setup("nidaq", options=ImportOptions("Lab")))
    save_setup("simulated", Setup("sim", {"array": "Lab"}))
    make_array("Lab", grid="3x3@30", overwrite=True)
    real, simulated = load_setup("real"), load_setup("simulated")
    assert len(load_geometry(real.options.geometry)[0].channels) == 4
    assert len(header_of(SimulatorSettings(**simulated.settings)).layout.channels) == 5
    assert (real.array_name, simulated.array_name) == ("Lab", "sim:Lab,errors=typical,seed=0")


def test_poor_calibration_under_a_setups_name_reaches_its_scans_as_a_warning(cli, tmp_path):
    cli.json("setups", "save", "Ward", "--device", HEX)
    plan = {
        a["procedure"]: a for a in cli.json("calibrate", "plan", "--setup", "Ward")["procedures"]
    }
    assert [name for name in plan if plan[name]["due"]] == ["check", "match"]
    assert [name for name in plan if not plan[name]["unsuited"]] == ["check", "match"]
    found = calibrate("match", device=HEX, array="Ward", seconds=1)
    apply_calibration(replace(found, doubts=("The field is weak.",)), force=True)
    assert plan_calibration(setup="Ward").procedures[-1].due == "its last fit was poor"
    scan = tmp_path / "a.h5"
    assert "The field is weak" in cli("record", scan, "--setup", "Ward", "--seconds", 0.3).err
    assert any("Ward holds a poor fit" in text for text in cli.json("analyse", scan)["warnings"])
    apply_calibration(found)
    plan = plan_calibration(setup="Ward")
    assert (plan.doubts, plan.procedures[-1].due) == ((), None)


def test_history_shows_a_first_pose_against_the_nominal_one():
    found = apply_calibration(calibrate("track", rehearse=True, seconds=8, array="Cap"))
    moved = [c.moved_mm for c in compare_calibrations("Cap#0", "Cap").channels]
    assert moved == pytest.approx([np.linalg.norm(found.slips[0].shift_mm)] * 3, abs=0.02)


def test_tap_goes_to_the_channel_stirred_most_and_an_unclear_one_to_none():
    samples, wave = np.random.default_rng(0).normal(size=(3, 1000)), np.sin(np.arange(100) / 3)
    samples[2] *= 20
    samples[0, 200:250] += 100 * wave[:50]  # the magnet passes a neighbour on its way
    samples[1, 230:330] += 400 * wave
    samples[:2, 600:700] += 300 * wave
    listener = TapListener(3, 100)
    assert [tap for block in np.split(samples, 50, axis=1) for tap in listener.feed(block)] == [
        1,
        None,
    ]
