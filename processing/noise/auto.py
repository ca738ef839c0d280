"""The `auto` step: choose the cleaning from the array and the measured noise."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.bandpass import Bandpass
from isofield.processing.filters.notch import Notch
from isofield.processing.noise.faults.artifacts import Artifacts
from isofield.processing.noise.faults.bad_channels import BadChannels
from isofield.processing.noise.hfc import Hfc
from isofield.processing.noise.reference import Reference
from isofield.processing.noise.ssp import Ssp
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.signals.spectrum import Mains, find_mains
from isofield.processing.steps.step import Step, run_whole
from isofield.processing.types import Array

_S = TypeVar("_S", bound=Step)
_DRIFT_HZ = 0.5
_CARDIAC_BAND_HZ = 150.0
_WORTH_A_PROJECTION = 2.5
_LARGE_ARRAY = 60


class Auto(Step):
    """Adds a step only for a disturbance that it measures, so a clean recording stays as it is.

    Faults of single channels come first, because every projection would spread them.
    """

    name = "auto"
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
        # What a projection hides of mains and drift today, it may not hide when their sources move.
        mains, drifts = find_mains(sample, self.output), self._drifts(sample)
        learnt = self._fitted(Ssp, sample, learn="yes")
        disturbed = False
        if learnt is not None and learnt.removed:
            disturbed = True
            which = "1 pattern is" if learnt.removed == 1 else f"{learnt.removed} patterns are"
            reason = f"{which} too strong or too distant to be the subject's"
            sample = self._add(learnt, sample, reason)
        self._remove_distant_fields(sample, disturbed)
        self._remove_mains(mains)
        self._limit_band(drifts or (disturbed and self._drifts(sample)))
        self.note = self.note or "auto: found nothing to remove"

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
        self._chosen.append(step)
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
        return self._add(step, sample, f"single channels leap in {step.found} samples")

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

    def _remove_distant_fields(self, sample: Array, disturbed: bool) -> None:
        count, rate = len(self.output.pick(MEASURING, placed=True)), self.output.sampling_rate_hz
        if disturbed and count >= _LARGE_ARRAY:
            self._choose(self._make(Hfc, order=2), "distant sources may move or appear")
            return
        if count < 12 or rate < 20:
            return
        # Drift is left out, because the high-pass removes it at no cost to the field's pattern.
        band = self._make(Bandpass, low=2.0, high=min(35.0, 0.4 * rate))
        in_band = run_whole([band], sample[:, : round(10 * rate)])[:, :: max(1, int(rate / 100))]
        before = best = self._usual_size(in_band)
        chosen = None
        for order in (1, 2) if count >= 19 else (1,):
            step = self._make(Hfc, order=order)
            if (left := self._usual_size(step.process(in_band))) * _WORTH_A_PROJECTION < best:
                chosen, best = step, left
        if chosen is not None:
            gain_db = 20 * np.log10(before / max(best, 1e-9 * before))
            self._choose(chosen, f"distant sources stand {gain_db:.0f} dB above the rest")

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
