"""Whether a scan is usable, while the patient is still there."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.cardiac.analysis import CardiacAnalysis
from isofield.processing.errors import name_some
from isofield.processing.noise.faults.bad_channels import (
    FEWEST_TO_COMPARE,
    find_bad_channels,
    is_saturated,
)
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.signals.spectrum import mains_share, power_spectrum
from isofield.processing.steps.gaps import longest_span
from isofield.processing.types import Array

GOOD = "good"
ENOUGH_BEATS, ENOUGH_SNR, ENOUGH_TRIALS = 30, 50.0, 50
_PATIENCE_S = 12.0
_LONGEST_SCAN_S = 600.0


@dataclass(frozen=True, eq=False)
class Quality:
    """`states` has each magnetic and ECG row: good, flat, saturated, noisy, mains or marked bad.

    `unusable` are the rows that no filter can mend.
    `density` is [channels, frequencies] in unit/√Hz.
    """

    layout: Layout
    states: dict[int, str]
    unusable: frozenset[int]
    frequencies: Array
    density: Array

    @property
    def faulty(self) -> dict[int, str]:
        return {
            row: state for row, state in self.states.items() if state not in (GOOD, "marked bad")
        }


def assess(sample: Array, layout: Layout) -> Quality | None:
    """Judge each channel from a few seconds of raw samples. None if there is too little."""
    rate, sample = layout.sampling_rate_hz, longest_span(sample, layout)
    if sample.shape[1] < max(20, rate / 2):
        return None
    frequencies, power = power_spectrum(sample, rate, window_s=1.0)
    rows = layout.pick((*MAGNETIC, "ecg"))
    states = dict.fromkeys(layout.pick((*MAGNETIC, "ecg"), bad=True).tolist(), "marked bad")
    unusable = find_bad_channels(sample, layout)
    unusable |= dict.fromkeys(rows[is_saturated(sample[rows])].tolist(), "saturated")
    unusable |= dict.fromkeys(rows[np.ptp(sample[rows], axis=1) == 0].tolist(), "flat")
    states |= dict.fromkeys(rows.tolist(), GOOD)
    for group in (rows[members] for members in layout.by_unit(rows)):
        # A large array tells the room's mains from a channel's own. A small one cannot.
        if len(group) < FEWEST_TO_COMPARE or layout.channels[group[0]].kind == "ecg":
            ridden = mains_share(frequencies, power[group], layout) > 0.9
            states |= dict.fromkeys(group[ridden].tolist(), "mains")
    return Quality(layout, states | unusable, frozenset(unusable), frequencies, np.sqrt(power))


@dataclass(frozen=True)
class Verdict:
    """`level` is `wait` (keep going), `enough` or `check`."""

    level: str
    text: str


def _channel_advice(quality: Quality | None) -> tuple[str, bool]:
    """Return which channels to check, and whether they are so many that the scan is in doubt."""
    if quality is None or not (faulty := quality.faulty):
        return "", False
    listed = name_some(
        (f"{quality.layout.names[row]} ({state})" for row, state in faulty.items()), 3
    )
    magnetic = set(quality.layout.pick(MAGNETIC).tolist()) or set(quality.states)
    return f"Check {listed}.", len(magnetic & quality.unusable) > 0.15 * len(magnetic)


def cardiac_verdict(
    quality: Quality | None, analysis: CardiacAnalysis | None, seconds: float
) -> Verdict:
    """Judge `seconds` of a heart scan."""
    advice, serious = _channel_advice(quality)
    if serious:
        return Verdict("check", f"Too many channels are faulty. {advice}")
    level, text = _judge_beats(analysis, seconds)
    return Verdict(level, f"{text} {advice}".strip())


def _judge_beats(analysis: CardiacAnalysis | None, seconds: float) -> tuple[str, str]:
    if analysis is None or analysis.average is None:
        if seconds < _PATIENCE_S:
            return "wait", "Keep going: looking for the heartbeat."
        return (
            "check",
            "No heartbeat found. Check that the sensors are over the heart and close to the chest.",
        )
    count, found = analysis.average.count, len(analysis.times_s)
    clear = analysis.magnetic_beat is None or (analysis.snr or 0) >= ENOUGH_SNR
    if count >= ENOUGH_BEATS and clear and ("t" in analysis.peaks or count >= 4 * ENOUGH_BEATS):
        return "enough", f"Enough: {count} good beats give a clear average."
    if seconds - analysis.times_s[-1] > _PATIENCE_S:
        return (
            "check",
            "The heartbeat has been lost. Check the patient's position and the ECG lead.",
        )
    if found >= 20 and count < found / 2:
        return (
            "check",
            "Most beats are disturbed. Check for movement, and for metal on the patient.",
        )
    if count >= ENOUGH_BEATS and analysis.magnetic_beat is False:
        return (
            "check",
            "Only the ECG shows beats. Check the distance from the sensors to the chest.",
        )
    # Noise in an average falls with the square root of the number of beats.
    needed = max(
        ENOUGH_BEATS, 0 if clear or not analysis.snr else count * (ENOUGH_SNR / analysis.snr) ** 2
    )
    more_s = (needed - count) * 60 / (analysis.heart_rate_bpm or 60)
    if count >= ENOUGH_BEATS and more_s > _LONGEST_SCAN_S:
        return (
            "check",
            "The beat is too faint. Check the distance to the chest, and for interference.",
        )
    if count < 8 or not 0 < more_s <= _LONGEST_SCAN_S:
        return "wait", "Keep going."
    return "wait", f"Keep going: about {5 * int(np.ceil(more_s / 5))} s more."


def plain_verdict(quality: Quality | None, trials: int | None = None) -> Verdict:
    """Judge a head scan or an empty room. `trials` is the fewest that any condition has."""
    advice, serious = _channel_advice(quality)
    if serious:
        return Verdict("check", f"Too many channels are faulty. {advice}")
    if trials is not None and trials >= ENOUGH_TRIALS:
        return Verdict(
            "enough", f"Enough: every condition has {trials} trials or more. {advice}".strip()
        )
    fine = "The channels look good." if quality else ""
    return Verdict("wait", f"Keep going. {advice or fine}".strip())
