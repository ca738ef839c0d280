"""Find lost samples in a stream that has time stamps but no sequence numbers.

A sample's lateness is its stamp less its number over the rate. A loss raises it for good.
"""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isofield.processing.types import Array

_HOLD_S, _HELD_CHUNKS = 0.15, 2
"""How long the lateness must stay up before it counts as a loss."""
_RECENT_S, _RECENT_CHUNKS = 1.0, 4
_STEADY_S = 0.005
"""A lateness that falls by less than this in the time of a hold is not being made up for."""
_SAME_S = 1e-6
"""Stamps that are worked out from one reading of a clock agree this well, even in Unix time."""
_WHOLE = 0.002
"""A step within this part of a sample of a whole number of them comes from exact stamps."""
_LONGEST_CHUNK_S = 4.0
_OVERSLEPT_S = 0.08
"""A sender that sleeps between chunks wakes late by up to this, and may never catch up."""
_SURE_S = 0.05
"""A loss this long is believed even before the stream's jitter is known."""
_EARLY_S = 2.0
"""Samples cannot come this much sooner after their stamps than any before. The clock has leapt."""
_SILENT_S = 0.25
"""The shortest loss that the times of arrival can show."""
_DRIFT = 5e-4
"""Two computers' clocks differ in rate by less than this."""


@dataclass(frozen=True, eq=False)
class Stamped:
    """Samples, how many were lost before them, and the least that an arrival has lagged its stamp.

    `lost` is None where only the wall clock can tell.
    """

    samples: Array
    lost: int | None
    stamps: Array
    delay_s: float


class StampedStream:
    """Turns stamped samples into packets, with a gap wherever the stamps fall behind for good.

    A sender that stamps samples as it sends them is often late and then catches up. So samples
    after a leap are held for a moment, to see whether the lateness lasts.
    """

    def __init__(self, rate_hz: float, empty: Array) -> None:
        self._rate, self._samples = rate_hz, empty
        self._stamps = self._arrivals = np.empty(0)
        self._recent = self._recent_arrivals = np.empty(0)
        """The latest samples' lateness, by their stamps and by their arrival."""
        self._count, self._delay_s, self._now = 0, np.inf, 0.0
        self._lost: int | None = 0
        self._chunks: deque[int] = deque(maxlen=9)
        """How many samples lay between the latest readings of the sender's clock."""
        self._chunk_began = 0
        self.clock_leaps = 0
        """How often the stamps have leapt by a time that did not pass."""

    def push(self, samples: Array, stamps: Array, now_s: float | None = None) -> None:
        """Add what has arrived, even if that is nothing."""
        self._now = time.monotonic() if now_s is None else now_s
        if len(stamps):
            self._samples = np.concatenate([self._samples, samples])
            self._stamps = np.concatenate([self._stamps, stamps])
            self._arrivals = np.concatenate([self._arrivals, np.full(len(stamps), self._now)])

    def forget_clock(self) -> None:
        """The next stamps may count from another zero, so the wall clock must judge the gap."""
        self._recent, self._delay_s, self._lost = np.empty(0), np.inf, None

    def packets(self, final: bool = False) -> Iterator[Stamped]:
        """Yield what is settled. `final` settles everything."""
        while len(self._stamps):
            lateness = self._lateness(self._stamps)
            known = self._recent if len(self._recent) else lateness[:1]
            steps, spread = np.diff(lateness, prepend=known[-1]), float(np.ptp(known))
            leaps = (steps > max(0.5 / self._rate, spread)) | (steps < -max(_RECENT_S, 3 * spread))
            if leaps[0] and not self._judge(lateness, steps, final):
                return
            later = np.flatnonzero(leaps[1:])
            yield self._release(steps[: later[0] + 1] if len(later) else steps)

    def _lateness(self, times_s: Array) -> Array:
        return times_s - (self._count + np.arange(len(times_s))) / self._rate

    def _is_whole(self, steps_s: Array) -> Array:
        samples = steps_s * self._rate
        return (np.abs(samples - np.round(samples)) < _WHOLE) & (np.round(samples) != 0)

    def _chunk(self, step_s: float) -> int:
        """Return how many samples share one reading of the clock. Exact stamps give 0."""
        if self._chunks:
            return int(np.median(self._chunks))
        first = self._count - self._chunk_began
        is_exact = self._is_whole(np.array(step_s)) or first > _LONGEST_CHUNK_S * self._rate
        return 0 if is_exact else first

    def _is_settled(self, lateness: Array, chunk_s: float) -> bool:
        """Whether the lateness has stopped falling, or the samples have stopped coming."""
        steady_s = max(_STEADY_S, float(np.ptp(self._recent)))
        since = np.argmax(lateness <= lateness.min() + steady_s)
        lasted_s = self._stamps[-1] - self._stamps[since]
        silent_s = self._now - self._arrivals[-1]
        return bool(max(lasted_s, silent_s) > _HOLD_S + _HELD_CHUNKS * chunk_s)

    def _judge(self, lateness: Array, steps: Array, final: bool) -> bool:
        """Decide what the leap at the first sample means, or return False if it is too early."""
        chunk = self._chunk(steps[0])
        chunk_s, spread = chunk / self._rate, float(np.ptp(self._recent))
        if steps[0] < 0 or self._arrivals[0] - self._stamps[0] < self._delay_s - _EARLY_S:
            return self._judge_by_arrival(chunk_s, final)
        # Later leaps are other gaps; only the steps back are this stream's jitter.
        jitter = max(spread, -steps[steps < 0].min(initial=0))
        least_s = max(0.5 / self._rate, min(chunk_s / 2, _OVERSLEPT_S))
        if (rise_s := lateness.min() - self._recent.max()) <= max(least_s, spread):
            return True
        if not (final or self._is_settled(lateness, chunk_s)):
            return False
        before = self._recent[-max(1, round(_HOLD_S * self._rate), chunk) :]
        lost_s = lateness.min() - before.min()
        is_known = len(self._recent) >= _RECENT_S / 2 * self._rate
        if rise_s > jitter and (is_known or lost_s > _SURE_S or not chunk):
            chunks = round(lost_s / chunk_s) if chunk > 1 else 0
            is_chunks = chunks and abs(lost_s - chunks * chunk_s) < max(_STEADY_S, jitter)
            self._skip(chunks * chunk if is_chunks else round(lost_s * self._rate))
        return True

    def _judge_by_arrival(self, chunk_s: float, final: bool) -> bool:
        """The sender's clock has been set. Samples were lost only if they now also arrive late."""
        lost_s = self._lateness(self._arrivals).min() - self._recent_arrivals.min()
        if lost_s > _SILENT_S:
            if not final and self._now - self._arrivals[0] <= _HOLD_S + _HELD_CHUNKS * chunk_s:
                return False
            self._skip(round(lost_s * self._rate))
        self._recent, self._delay_s = np.empty(0), np.inf
        self.clock_leaps += 1
        return True

    def _skip(self, lost: int) -> None:
        self._lost, self._count = lost, self._count + lost
        self._chunk_began += lost

    def _note_chunks(self, steps: Array) -> None:
        is_reading = (np.abs(steps) > max(_SAME_S, _WHOLE / self._rate)) & ~self._is_whole(steps)
        starts = [self._chunk_began, *(self._count + np.flatnonzero(is_reading)).tolist()]
        lengths = np.diff(starts)
        self._chunks.extend(lengths[lengths <= _LONGEST_CHUNK_S * self._rate].tolist())
        self._chunk_began = starts[-1]

    def _release(self, steps: Array) -> Stamped:
        """Hand over the samples that these steps of the lateness lead up to."""
        count = len(steps)
        stamps, arrivals = self._stamps[:count], self._arrivals[:count]
        self._note_chunks(steps)
        kept = round(max(_RECENT_S * self._rate + 2, _RECENT_CHUNKS * min(self._chunks, default=0)))
        self._recent = np.concatenate([self._recent, self._lateness(stamps)])[-kept:]
        arrived = np.concatenate([self._recent_arrivals, self._lateness(arrivals)])
        self._recent_arrivals = arrived[-len(self._recent) :]
        drifted_s = self._delay_s + _DRIFT * count / self._rate
        self._delay_s = min(drifted_s, float((arrivals - stamps).min()))
        ready = Stamped(self._samples[:count], self._lost, stamps, self._delay_s)
        self._samples, self._stamps = self._samples[count:], self._stamps[count:]
        self._arrivals, self._count, self._lost = self._arrivals[count:], self._count + count, 0
        return ready
