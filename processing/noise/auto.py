"""The `auto` step: choose the cleaning from the array and the measured noise."""

from dataclasses import replace
from typing import Any

import numpy as np

from isofield.processing.errors import name_some
from isofield.processing.filters.bandpass import Bandpass
from isofield.processing.filters.notch import Notch
from isofield.processing.noise.bad_channels import find_bad_channels
from isofield.processing.noise.hfc import Hfc
from isofield.processing.noise.spectrum import find_mains
from isofield.processing.noise.ssp import Ssp
from isofield.processing.pipeline.step import Step, run_whole
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.types import Array

_DRIFT_HZ = 0.5
_CARDIAC_BAND_HZ = 150.0
_DISTANT_OVER_REST = 2.5


class Auto(Step):
    """Adds a step only for a disturbance that it measures, so a clean recording stays as it is."""

    name = "auto"
    learning_s = 4.0

    def prepare(self) -> None:
        self._chosen: list[Step] = []

    def members(self) -> list[Step]:
        return self._chosen

    def fit(self, sample: Array) -> None:
        self._mark_bad_channels(sample)
        sample = self._remove_mains(sample)
        if any(not projector.active for projector in self.output.projectors):
            sample = self._add(self._make(Ssp), sample, "the file stores projectors")
        self._remove_distant_fields(sample)
        self._limit_band(run_whole([s for s in self._chosen if isinstance(s, Hfc)], sample))
        if not self.note:
            self.note = "auto: found nothing to remove"

    def _make(self, kind: type[Step], **settings: Any) -> Step:
        return kind(kind.Settings(**settings), self.output, self.load)

    def _choose(self, step: Step, reason: str) -> None:
        self._chosen.append(step)
        self.output = step.output
        self.note += f"{step.name}: {reason}\n"

    def _add(self, step: Step, sample: Array, reason: str) -> Array:
        self._choose(step, reason)
        return run_whole([step], sample)

    def _mark_bad_channels(self, sample: Array) -> None:
        if bad := find_bad_channels(sample, self.output):
            names = (f"{self.output.names[row]} ({reason})" for row, reason in bad.items())
            self.note += f"bad channels: {name_some(names, 8)}\n"
            self.output = self.output.with_bad(bad)

    def _remove_mains(self, sample: Array) -> Array:
        mains = find_mains(sample, self.output)
        if mains is None:
            return sample
        self.output = replace(self.output, mains_hz=mains.hz)
        reason = f"mains at {mains.hz:g} Hz stands {mains.prominence_db:.0f} dB above the floor"
        return self._add(self._make(Notch, hz=mains.hz, harmonics=mains.harmonics), sample, reason)

    def _remove_distant_fields(self, sample: Array) -> None:
        rows = self.output.pick(MEASURING, placed=True)
        if len(rows) < 12 or self.output.sampling_rate_hz < 20:
            return
        # Drift is left out, because the high-pass removes it at no cost to the field's pattern.
        rate = self.output.sampling_rate_hz
        band = self._make(Bandpass, low=2.0, high=min(35.0, 0.4 * rate))
        sample = run_whole([band], sample[:, : round(10 * rate)])[:, :: max(1, int(rate / 100))]
        spread = self.output.equal_noise(rows)[:, None]

        def usual_size(data: Array) -> float:
            return float(np.median(np.linalg.norm(data[rows] / spread, axis=0)))

        before = best = usual_size(sample)
        chosen = None
        for order in (1, 2) if len(rows) >= 19 else (1,):
            step = self._make(Hfc, order=order)
            if (left := usual_size(step.process(sample))) * _DISTANT_OVER_REST < best:
                chosen, best = step, left
        if chosen is not None:
            gain_db = 20 * np.log10(before / max(best, 1e-9 * before))
            self._choose(chosen, f"distant sources stand {gain_db:.0f} dB above the rest")

    def _limit_band(self, sample: Array) -> None:
        rate, reasons = self.output.sampling_rate_hz, []
        low = high = None
        if self._drifts(sample):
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
        if sample.shape[1] < 3 * rate or rate < 20:
            return False
        fast = run_whole([self._make(Bandpass, low=_DRIFT_HZ)], sample)
        lag, rows = round(2 * rate), self.output.pick((*MEASURING, "ecg"))
        for group in (rows[members] for members in self.output.by_unit(rows)):
            slow = sample[group] - fast[group]
            moves = np.percentile(np.linalg.norm(slow[:, lag:] - slow[:, :-lag], axis=0), 75)
            if moves > 0.25 * np.percentile(np.linalg.norm(fast[group], axis=0), 99):
                return True
        return False
