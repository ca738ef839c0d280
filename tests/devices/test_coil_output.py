"""Coils on a stand-in for an NI card: no driver or hardware is at hand."""

from unittest.mock import Mock

import nidaqmx
import numpy as np
import pytest

from isofield.devices.drivers.coil_output import CoilOutput, driving
from isofield.processing import IsofieldError
from isofield.processing.calibration.excitation import make_schedule
from isofield.workflows import calibrate, make_array
from support.devices.laboratory import standing_in

COILS = list("ABCDE")
TURNS = make_schedule("turns", COILS, 3e-6)


@pytest.fixture
def lab():
    with standing_in() as stand_in:
        yield stand_in


def output(**changes):
    usual = {"output": "Dev1/ao0", "lines": "Dev1/port0/line0:4", "limit_volts": 4}
    return CoilOutput(**usual | {"moment_per_volt": (1e-6, 2e-6, 1e-6, 1e-6, -3e-6)} | changes)


@pytest.mark.parametrize("switching", ["lines", "binary"])
def test_each_coil_gets_its_own_volts_and_no_current_is_switched(lab, switching):
    with driving(output(switching=switching), TURNS, COILS):
        (volts,), lines = lab.written["ao"][0], lab.written["do"][0]
    coil = lines.argmax(0) if switching == "lines" else 2 ** np.arange(5) @ lines
    assert [volts[coil == n][volts[coil == n] != 0][-1] for n in range(5)] == pytest.approx(
        [3, 1.5, 3, 3, -1]
    )
    switches = np.flatnonzero(np.diff(coil))
    assert not volts[[0, -1, *switches, *(switches + 1)]].any() and lab.is_at_zero


def test_outputs_of_their_own_carry_tones_at_once(lab):
    tones = make_schedule("frequencies", COILS, 1e-6, (150, 160, 170, 180, 190))
    with driving(output(output="Dev1/ao0:5", lines=""), tones, COILS):
        volts = lab.written["ao"][0][:, 2500:12500]
    assert np.abs(np.fft.rfft(volts)).argmax(1).tolist() == [150, 160, 170, 180, 190, 0]


@pytest.mark.parametrize(
    ("changes", "scheme", "cause"),
    [
        ({"limit_volts": 2}, "turns", "coil A would need 3 V"),
        ({}, "frequencies", "one coil at a time"),
        ({"lines": "Dev1/port0/line0:2"}, "turns", "5 digital lines"),
        ({"lines": ""}, "turns", "as many outputs"),
        ({"moment_per_volt": (1.0, 2.0)}, "turns", "2 moments per volt"),
    ],
)
def test_what_the_wiring_cannot_do_is_refused_before_any_current(lab, changes, scheme, cause):
    schedule = make_schedule(scheme, COILS, 3e-6)
    with pytest.raises(IsofieldError, match=cause), driving(output(**changes), schedule, COILS):
        pass
    assert lab.started is None and lab.is_at_zero


def test_output_that_cannot_be_zeroed_is_reported(lab, monkeypatch):
    with pytest.raises(IsofieldError, match="off by hand"), driving(output(), TURNS, COILS):
        monkeypatch.setattr(nidaqmx, "Task", Mock(side_effect=nidaqmx.errors.DaqError("gone", -1)))


@pytest.mark.parametrize("procedure", ["poses", "track"])
def test_outputs_go_to_zero_when_a_procedure_is_interrupted(lab, procedure):
    make_array("Flat", grid="17x1@20")
    make_array("Board", grid="2x2@140", along="xyz", z_mm=-80, coils=True)

    def interrupt(_):
        if lab.started:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(
            procedure,
            device="nidaq:Dev1/ai0:16,rate=500,terminals=rse",
            geometry="Flat",
            gain="3.7e-10",
            rename=",".join(f"ai{n}=A{n + 1}" for n in range(17)),
            coils="Dev1/ao0:11,moment_per_volt=2e-6,sources=Board",
            ask=print,
            progress=interrupt,
        )
    assert lab.written["ao"][0].any() and lab.is_at_zero
