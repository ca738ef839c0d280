import numpy as np
import pytest

from isofield.processing.quality import assess, cardiac_verdict, plain_verdict
from support.signals import analysed, plain_layout, simulated

STATES = {"dead": "flat", "noisy": "noisy", "saturated": "saturated", "hum": "mains"}


@pytest.mark.parametrize("array", ["chest36", "chest384", "helmet306"])
@pytest.mark.parametrize("environment", ["shielded", "light"])
def test_each_fault_is_named_and_no_other_channel_is(array, environment):
    samples, layout, truth = simulated(
        2, array=array, environment=environment, faults=tuple(STATES), ecg=True
    )
    found = {layout.names[row]: state for row, state in assess(samples, layout).faulty.items()}
    assert found == {name: STATES[fault] for fault, name in truth["faults"].items()}


def test_a_single_sensor_can_be_mains_ridden_or_flat():
    hum = np.sin(2 * np.pi * 60 * np.arange(2000) / 1000) + 0.01 * np.random.default_rng(0).normal(
        size=2000
    )
    assert assess(hum[None], plain_layout(1)).states == {0: "mains"}
    assert assess(0 * hum[None], plain_layout(1)).states == {0: "flat"}


def verdict(seconds, spoil=lambda samples: None, **settings):
    samples, layout, _ = simulated(seconds, rate=500, ecg=True, **settings)
    spoil(samples)
    return cardiac_verdict(assess(samples[:, -1000:], layout), analysed(samples, layout), seconds)


def test_verdict_goes_from_keep_going_to_enough():
    assert verdict(12).text.startswith("Keep going: about")
    assert verdict(35).level == "enough"


def test_verdict_says_what_to_check():
    def unplug(samples):
        samples[:12] = 0

    def lift(samples):
        samples[:36] = 1e-12 * np.random.default_rng(0).normal(size=samples[:36].shape)

    assert "over the heart" in verdict(15, subject="none").text
    assert "A1 (flat)" in verdict(35, unplug).text
    assert (verdict(35, unplug).level, verdict(35, lift).level) == ("check", "check")
    assert "Only the ECG shows beats" in verdict(35, lift).text


def test_head_scan_is_enough_with_fifty_trials_of_each_condition():
    assert [plain_verdict(None, trials).level for trials in (None, 49, 50)] == [
        "wait",
        "wait",
        "enough",
    ]
