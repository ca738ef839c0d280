"""Correct one window of samples: take out the tones, fit the pose, and carry the field."""

from dataclasses import dataclass, field

import numpy as np

from isofield.processing.movement.carrying import Carrier
from isofield.processing.movement.coils import Listeners
from isofield.processing.movement.following import Fix, Follower
from isofield.processing.movement.tones import Amplitudes, ToneFit
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.steps.step import Mark
from isofield.processing.types import Array

UNCORRECTED = "Bad: movement"
NO_POSE = f"{UNCORRECTED}, the pose is not known"
TOO_FAST = f"{UNCORRECTED} too fast to correct"
TOO_FAR = f"{UNCORRECTED} too far to correct"
_WORST_ERROR = 0.2
"""Of the field of sources anywhere in the body, of which those at the array's edge fare worst. A
heart's or a cortex's is then wrong by a few percent, and soon by much more."""
_WORST_NOISE_GAIN = 10.0
"""Noisier samples than this would spoil an average more than they add to it."""
_JOLT_OVER_USUAL, _JOLT_OVER_TONES = 9.0, 1e-6
"""Powers around the tones' frequencies: thrice the size that the subject's own signal and the
noise reach there, and a thousandth of the tones' size, under which nothing of them shows."""
_USUAL_PERCENTILE = 85
"""Among the windows with a QRS complex, and below the few with a jolt."""
_JOLT_SHARES = (0.03, 0.1, 0.25)
"""Of a window: how long on each side of its middle a jolt is tried to last."""
_LOUD_MAINS, _MOST_IGNORED = 0.1, 1 / 6
"""Of the tones' size, from which the harmonics of mains can bend a pose; and of the channels."""
_PATTERNS_OF_A_COIL = 3
"""In a jolt: its field before, its field after, and how that bends in between."""


@dataclass(frozen=True, eq=False)
class Corrected:
    """A window's [channels, samples]. `marks` count from its first sample."""

    samples: Array
    fix: Fix | None
    marks: list[Mark] = field(default_factory=list)


class ToneRemover:
    """Takes the tones out of all magnetic channels, and tells a window in which they jump."""

    def __init__(self, tones: ToneFit, listeners: Listeners, layout: Layout) -> None:
        self.tones, self.listeners = tones, listeners
        self._magnetic = layout.pick(MAGNETIC, bad=True)
        self._good = np.searchsorted(self._magnetic, listeners.rows)
        self._usual = np.inf

    def learn(self, windows: list[Array]) -> list[Array]:
        """Note how much is usually left around the tones, and return the windows without them."""
        self._ignore_mains(windows)
        parts = [self._split(window, (False, False)) for window in windows]
        self._usual = np.percentile([part[1].mean() for part in parts], _USUAL_PERCENTILE)
        return [part[0] for part in parts]

    def _ignore_mains(self, windows: list[Array]) -> None:
        """A harmonic can lie too near a tone to be told from it in time, but not in space."""
        good = [w[self.listeners.rows] / self.listeners.spread[:, None] for w in windows]
        mains = np.array([self.tones.mains(window) for window in good])
        if not mains.size:
            return
        tones = np.median([np.linalg.norm(self.tones.amplitudes(window).values) for window in good])
        most = int(_MOST_IGNORED * len(self._good))
        patterns = np.linalg.svd(np.hstack(list(mains)), full_matrices=False)[0][:, :most]
        sizes = np.median(np.linalg.norm(patterns.T @ mains, axis=2), axis=0)
        self.listeners = self.listeners.ignoring(patterns[:, sizes > _LOUD_MAINS * tones])

    def _judged(self, signals: Array) -> Array:
        return self.listeners.heeded(signals[self._good].T / self.listeners.spread).T

    def amplitudes(self, window: Array) -> Amplitudes:
        judged = self._judged(window[self._magnetic])
        return self.tones.amplitudes(self.tones.without_spikes(judged, judged, (False, False)))

    def _split(self, window: Array, ends: tuple[bool, bool]) -> tuple[Array, Array, float]:
        signals = window[self._magnetic]
        calm = self.tones.without_spikes(signals, self._judged(signals), ends)
        tones, rest = self.tones.split(calm, ends)
        cleaned = window.copy()
        cleaned[self._magnetic] = signals - tones
        unrest = self.tones.unrest(self._judged(calm - tones - rest))
        return cleaned, unrest, float(np.mean(self._judged(tones) ** 2))

    def without_tones(self, window: Array, ends: tuple[bool, bool]) -> tuple[Array, int | None]:
        """Return the window less its tones, and the sample at which they jump, if they do."""
        cleaned, unrest, power = self._split(window, ends)
        is_calm = unrest.mean() <= max(_JOLT_OVER_USUAL * self._usual, _JOLT_OVER_TONES * power)
        return cleaned, None if is_calm else int(unrest.argmax())

    def without_patterns(self, window: Array, span: slice, coils: int) -> Array:
        """Return a span less the tones' strongest patterns, for where no envelope follows them."""
        signals = window[self._magnetic]
        quick = (signals - self.tones.split(signals)[1])[:, span]
        good = quick[self._good] / self.listeners.spread[:, None]
        patterns = np.linalg.svd(np.diff(good), full_matrices=False)[0]
        courses = patterns[:, : _PATTERNS_OF_A_COIL * coils].T @ good
        cleaned = window[:, span].copy()
        cleaned[self._magnetic] -= quick @ np.linalg.pinv(courses) @ courses
        return cleaned


class Corrector:
    """Holds only what was learnt, so one serves any number of streams."""

    def __init__(
        self,
        listeners: Listeners,
        carrier: Carrier,
        remover: ToneRemover | None,
        follower: Follower | None,
        coils: int,
    ) -> None:
        self.listeners, self.carrier = listeners, carrier
        self._remover, self._follower, self._coils = remover, follower, coils

    def fix(self, window: Array, last: Fix) -> Fix | None:
        """Return the pose in the middle of a window that still has its tones."""
        assert self._remover is not None
        assert self._follower is not None
        amplitudes = self._remover.amplitudes(window)
        afresh = Fix(np.eye(4))
        return self._follower.fix(amplitudes, last) or self._follower.fix(amplitudes, afresh)

    def carried(self, samples: Array, fix: Fix) -> tuple[Array, bool]:
        """Return the samples as at the first pose, and whether that is too far to be trusted."""
        rows, spread = self.listeners.rows, self.listeners.spread[:, None]
        carry, samples = self.carrier.carry(fix), samples.copy()
        samples[rows] = spread * (carry.matrix @ (samples[rows] / spread))
        return samples, carry.error > _WORST_ERROR or carry.noise_gain > _WORST_NOISE_GAIN

    def correct(self, around: Array, span: slice, last: Fix, given: Fix | None) -> Corrected:
        """Correct the window `span` of some samples, which reach as far to each side as there are.

        `last` is the latest pose that was known, and `given` is this one, if a table has it.
        """
        window = around[:, span]
        ends = span.start == 0, span.stop == around.shape[1]
        cleaned, jolt = window, None
        if self._remover is not None:
            cleaned, jolt = self._remover.without_tones(window, ends)
        if jolt is not None and (split := self._around_jolt(around, span, span.start + jolt, last)):
            return split
        fix = given if self._follower is None else self.fix(window, last)
        if jolt is not None:
            assert self._remover is not None
            cleaned = self._remover.without_patterns(window, slice(None), self._coils)
        samples, too_far = self.carried(cleaned, fix or last)
        count = window.shape[1]
        own = 0 if ends[0] else count // 4, count if ends[1] else count // 4 + count // 2
        reasons = ((NO_POSE, fix is None), (TOO_FAST, jolt is not None), (TOO_FAR, too_far))
        return Corrected(samples, fix, [(*own, text) for text, holds in reasons if holds][:1])

    def _around_jolt(self, around: Array, span: slice, at: int, last: Fix) -> Corrected | None:
        """Correct each side of a sudden movement on its own, so that only the jolt is lost."""
        assert self._remover is not None
        size = span.stop - span.start
        if self._follower is None or not size // 2 <= at <= around.shape[1] - size // 2:
            return None
        # The taper draws the first estimate towards the window's middle.
        centred = around[:, at - size // 2 : at + size // 2]
        if (closer := self._remover.without_tones(centred, (False, False))[1]) is not None:
            at += closer - size // 2
        for share in _JOLT_SHARES:
            start, stop = at - round(share * size), at + round(share * size)
            if start < size or stop + size > around.shape[1]:
                return None
            before = self._side(around[:, start - size : start], last)
            after = before and self._side(around[:, stop : stop + size], before[1])
            if before and after:
                break
        else:
            return None
        centred, half = around[:, at - size // 2 : at + size // 2], at - start
        jolt = self._remover.without_patterns(
            centred, slice(size // 2 - half, size // 2 + half), self._coils
        )
        later = np.linspace(0, 1, jolt.shape[1])
        jolt = (
            self.carried(jolt, before[1])[0] * (1 - later) + self.carried(jolt, after[1])[0] * later
        )
        joined = np.hstack([before[0], jolt, after[0]])
        first = span.start - (start - size)
        if first < 0 or first + size > joined.shape[1]:
            return None
        fix = before[1] if at > span.start + size // 2 else after[1]
        mark = (start - span.start, stop - span.start, TOO_FAST)
        return Corrected(joined[:, first : first + size], fix, [mark])

    def _side(self, window: Array, last: Fix) -> tuple[Array, Fix] | None:
        assert self._remover is not None
        cleaned, jolt = self._remover.without_tones(window, (True, True))
        if jolt is not None or (fix := self.fix(window, last)) is None:
            return None
        samples, too_far = self.carried(cleaned, fix)
        return None if too_far else (samples, fix)
