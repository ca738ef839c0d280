import numpy as np
import pytest
import scipy.signal

from isofield.devices.simulator.model import Simulation, SimulatorSettings
from isofield.processing.sensors.presets import preset_titles
from support.signals import normal_field, rms, simulated


@pytest.mark.parametrize("array", preset_titles())
def test_samples_depend_on_the_seed_and_not_on_the_blocks(array):
    settings = {
        "array": array,
        "environment": "ward",
        "faults": ("spikes", "jumps", "noisy"),
        "rate": 500,
    }
    whole, other = (
        Simulation(SimulatorSettings(**settings, seed=s)).generate(1500) for s in (3, 4)
    )
    simulation = Simulation(SimulatorSettings(**settings, seed=3))
    pieces = np.concatenate([simulation.generate(count) for count in (1, 13, 700, 786)])
    assert (np.abs(pieces - whole).max(0) <= 1e-5 * np.abs(whole).max(0)).all()
    assert not np.allclose(whole, other, atol=0)


def test_r_wave_is_about_50_pt_and_is_the_field_of_the_stated_dipole():
    samples, layout, truth = simulated(5, errors="none")
    r = truth["peaks"]["r"]
    field = samples[:36, np.round(1000 * np.array(truth["beat_times_s"])).astype(int)].mean(1)
    places = np.array([channel.sensor.position for channel in layout.channels[:36]])
    dipole = 1e-3 * np.array(r["position_mm"]), 1e-9 * np.array(r["moment_nam"])
    expected = normal_field(places, *dipole) - normal_field(
        places + np.array([0, 0, 0.06]), *dipole
    )
    assert 35e-12 < np.abs(field).max() < 65e-12
    assert rms(field - expected) < 0.04 * rms(expected)


def test_ward_has_tens_of_nanotesla_with_mains_and_harmonics():
    samples = simulated(20, array="opm192", environment="ward", subject="none", mains=60)[0][:192]
    hz, power = scipy.signal.welch(samples[0], 1000, nperseg=1000)
    assert 1e-8 < np.abs(samples).max() < 2e-7
    assert min(power[hz == 60], power[hz == 180]) > 1e4 * power[hz == 150]


def test_sensor_noise_is_white_above_its_corner_and_rises_below():
    samples = simulated(20, array="chest384", subject="none", rate=500)[0][:384]
    hz, power = scipy.signal.welch(samples - samples.mean(0), 500, nperseg=1000)
    density = np.sqrt(np.median(power, axis=0))
    assert density[hz == 200] == pytest.approx(3e-13, rel=0.1)
    assert 2 < density[hz == 1] / density[hz == 200] < 5
