"""The `auto` step: choose the cleaning from the array and the measured noise."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.bandpass import Bandpass
from isofield.processing.filters.notch import Notch
from isofield.processing.noise.faults.artifacts import Artifacts
from isofield.processing.noise.faults.bad_channels import BadChannels
from isofield.processing.noise.interference.step import FEWEST_CHANNELS, Interference
from isofield.processing.noise.reference import Reference
from isofield.processing.noise.ssp import Ssp
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.signals.spectrum import Mains, find_mains
from isofield.processing.steps.step import Step, run_whole
from isofield.processing.types import Array

_S = TypeVar("_S", bound=Step)
_DRIFT_HZ = 0.5
"""The highest high-pass that leaves the ST segment of a slow heart alone."""
_CARDIAC_BAND_HZ = 150.0
"""The upper edge of a diagnostic ECG."""
_WORTH_A_PROJECTION = 2.5
"""References must lower the signal this many times, since they add their own noise."""
_PATTERNS_TO_SPARE = 16
"""From so many channels on, the mains may take two or three patterns."""
_SURE_OF_THE_BEATS_S = 8.0
"""In less, a beat that the mains hides spoils much of what is learnt."""
_FEWEST_SAMPLES = 50


@dataclass(frozen=True)
class AutoSettings:
    empty_room: str | None = None


class Auto(Step):
    """Adds a step only for a disturbance that it measures, so a clean recording stays as it is.

    Faults of single channels come first, because every projection would spread them.
    """

    name = "auto"
    Settings = AutoSettings
    learning_s = 4.0

    def prepare(self) -> None:
        self._chosen: list[Step] = []

    def members(self) -> list[Step]:
        return self._chosen

    def fit(self, sample: Array) -> None:
        marking = self._make(BadChannels)
        marking.fit(sample)
        self.output, self.note = marking.output, marking.note and marking.note + "\n"
        sample = self._subtract_references(self._repair(sample))
        if any(not projector.active for projector in self.output.projectors):
            sample = self._add(self._make(Ssp), sample, "the file stores projectors")
        mains, drifts = find_mains(sample, self.output), self._drifts(sample)
        if mains is None or not self._manages_without_a_notch(sample, mains, drifts):
            self._filter_and_learn(sample, mains, drifts)
        self.note = self.note or "auto: found nothing to remove"

    def _filter_and_learn(self, sample: Array, mains: Mains | None, drifts: bool) -> Array:
        """Whatever the filters remove costs the array no pattern. Return what they leave."""
        filtered = len(self._chosen)
        self._remove_mains(mains)
        self._limit_band(drifts)
        sample = run_whole(self._chosen[filtered:], sample)
        self._remove_interference(sample)
        return sample

    def _manages_without_a_notch(self, sample: Array, mains: Mains, drifts: bool) -> bool:
        """A notch rings around each QRS complex, so a heart's array tries its patterns first."""
        if self.output.body != "chest" or len(self.output.pick(MEASURING)) < _PATTERNS_TO_SPARE:
            return False
        if sample.shape[1] < _SURE_OF_THE_BEATS_S * self.output.sampling_rate_hz:
            return False
        before = self._chosen.copy(), self.output, self.note
        self.output = replace(self.output, mains_hz=mains.hz)
        sample, last = self._filter_and_learn(sample, None, drifts), self._chosen[-1:]
        if last and isinstance(last[0], Interference) and last[0].model.heart_power is not None:
            left = sample.copy()
            rows = self.output.pick(MEASURING)
            left[rows] -= last[0].model.estimate(sample[rows])
            if find_mains(left, self.output) is None:
                return True
        self._chosen, self.output, self.note = before
        return False

    def _make(self, kind: type[_S], **settings: Any) -> _S:
        return kind(kind.Settings(**settings), self.output, self.files)

    def _fitted(self, kind: type[_S], sample: Array, **settings: Any) -> _S | None:
        """Return a fitted step, or None where it cannot work on this array."""
        try:
            step = self._make(kind, **settings)
            step.fit(sample)
        except IsofieldError:
            return None
        return step

    def _choose(self, step: Step, reason: str) -> None:
        self._chosen += step.members()
        self.output = step.output
        self.note += f"{step.name}: {reason}\n"

    def _add(self, step: Step, sample: Array, reason: str) -> Array:
        self._choose(step, reason)
        return run_whole([step], sample)

    def _repair(self, sample: Array) -> Array:
        # After a projection, a fault is no longer in one channel.
        step = self._fitted(Artifacts, sample) if self.output.operator is None else None
        if step is None or not step.found:
            return sample
        return self._add(step, sample, f"it found {step.found} spikes or jumps in single channels")

    def _usual_size(self, sample: Array) -> float:
        rows = self.output.pick(MEASURING)
        centred = sample[rows] - np.median(sample[rows], axis=1, keepdims=True)
        size = np.linalg.norm(centred / self.output.equal_noise(rows)[:, None], axis=0)
        return max(float(np.median(size)), 1e-300)

    def _subtract_references(self, sample: Array) -> Array:
        step, thinned = self._fitted(Reference, sample), sample[:, :: 1 + sample.shape[1] // 997]
        if step is None:
            return sample
        gain = self._usual_size(thinned) / self._usual_size(step.process(thinned))
        if gain < _WORTH_A_PROJECTION:
            return sample
        return self._add(
            step, sample, f"the reference sensors explain {20 * np.log10(gain):.0f} dB"
        )

    def _remove_mains(self, mains: Mains | None) -> None:
        if mains is not None:
            self.output = replace(self.output, mains_hz=mains.hz)
            reason = f"mains at {mains.hz:g} Hz stands {mains.prominence_db:.0f} dB above the floor"
            self._choose(self._make(Notch, hz=mains.hz, harmonics=mains.harmonics), reason)

    def _remove_interference(self, sample: Array) -> None:
        if len(self.output.pick(MEASURING)) < FEWEST_CHANNELS or sample.shape[1] < _FEWEST_SAMPLES:
            return
        step = self._make(Interference, empty_room=self.settings.empty_room)
        step.fit(sample)
        if step.removed:
            self._choose(step, step.note.partition(": ")[2])
        elif step.model.geometry is not None or step.model.heart_power is not None:
            # It does nothing, and is not listed, unless some interference starts later.
            step.is_listed = False
            self._chosen.append(step)

    def _limit_band(self, drifts: bool) -> None:
        rate, reasons = self.output.sampling_rate_hz, []
        low = high = None
        if drifts:
            low = _DRIFT_HZ
            reasons.append("the baseline drifts")
        if self.output.body == "chest" and rate > 2.5 * _CARDIAC_BAND_HZ:
            high = _CARDIAC_BAND_HZ
            reasons.append(f"the heart's signal ends near {high:g} Hz")
        if reasons:
            self._choose(self._make(Bandpass, low=low, high=high), ", and ".join(reasons))

    def _drifts(self, sample: Array) -> bool:
        """Whether the baseline moves, within two seconds, by a good part of the signal's size."""
        rate = self.output.sampling_rate_hz
        frame = max(1, round(rate / 50))
        second = round(rate / frame)
        if sample.shape[1] < 3 * rate or rate < 20:
            return False
        rows = self.output.pick((*MEASURING, "ecg"))
        # Means over 20 ms are blind to mains, and quick to work with.
        means = (
            np.add.reduceat(sample, np.arange(0, sample.shape[1], frame), axis=1)[:, :-1] / frame
        )
        for group in (rows[members] for members in self.output.by_unit(rows)):
            slow = scipy.ndimage.gaussian_filter1d(means[group], 0.5 * second)
            moves = np.linalg.norm(slow[:, 2 * second :] - slow[:, : -2 * second], axis=0)
            if np.percentile(moves, 75) > 0.25 * np.percentile(
                np.linalg.norm(means[group] - slow, axis=0), 99
            ):
                return True
        return False
