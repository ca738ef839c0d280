"""Find lost samples in a stream that has time stamps but no sequence numbers."""

import time
from collections.abc import Iterator

import numpy as np

from isofield.devices.protocol import Packet
from isofield.processing.types import Array

_HOLD_S = 0.15
_RECENT_S = 1.0
_NEW_CLOCK_S = 3600.0


class StampedStream:
    """Turns stamped samples into packets, with a gap wherever the stamps fall behind for good.

    A sender that stamps samples as it sends them is often late and then catches up. So samples
    after a leap are held for a moment, to see whether the lateness lasts.
    """

    def __init__(self, rate_hz: float, empty: Array) -> None:
        self._rate, self._samples, self._stamps = rate_hz, empty, np.empty(0)
        self._recent = np.empty(0)
        """The latest samples' lateness: each stamp less its sample's number over the rate."""
        self._count, self._pushed_at = 0, time.monotonic()
        self._lost: int | None = 0
        self._silence_s = 0.0
        self.next_stamp: float | None = None
        """The stamp that the sample after the last packet should have."""

    def push(self, samples: Array, stamps: Array) -> None:
        if len(stamps):
            self._samples = np.concatenate([self._samples, samples])
            self._stamps = np.concatenate([self._stamps, stamps])
            if len(self._stamps) == len(stamps):
                self._silence_s = time.monotonic() - self._pushed_at
            self._pushed_at = time.monotonic()

    def forget_clock(self) -> None:
        """The next stamps may count from another zero, so the wall clock must judge the gap."""
        self._recent, self._lost = np.empty(0), None

    def packets(self, final: bool = False) -> Iterator[tuple[Packet, float]]:
        """Yield what is settled, each with its first sample's stamp. `final` settles everything."""
        while len(self._stamps):
            lateness = self._stamps - (self._count + np.arange(len(self._stamps))) / self._rate
            steps = np.diff(
                lateness, prepend=self._recent[-1] if len(self._recent) else lateness[0]
            )
            spread = np.ptp(self._recent) if len(self._recent) else 0
            leaps = (steps > max(0.5 / self._rate, spread)) | (steps < -max(_RECENT_S, 3 * spread))
            if leaps[0]:
                waited = time.monotonic() - self._pushed_at > _HOLD_S
                if not (final or waited or self._stamps[-1] - self._stamps[0] > _HOLD_S):
                    return
                self._judge(lateness, steps, spread)
            later = np.flatnonzero(leaps[1:])
            yield self._release(int(later[0]) + 1 if len(later) else len(leaps))

    def _judge(self, lateness: Array, steps: Array, spread: float) -> None:
        if not 0 < steps[0] < self._silence_s + _NEW_CLOCK_S:
            self.forget_clock()
            return
        before = self._recent[-max(1, round(_HOLD_S * self._rate)) :]
        lost = (lateness.min() - before.min()) * self._rate
        # Later leaps are other gaps; only the steps back are this stream's jitter.
        jitter = max(spread, -steps[steps < 0].min(initial=0))
        known = len(self._recent) >= _RECENT_S / 2 * self._rate
        plain = known or lost > 0.05 * self._rate or abs(lost - round(lost)) < 0.01
        if plain and lateness.min() - self._recent.max() > max(0.5 / self._rate, jitter):
            self._lost = round(lost)
            self._count += self._lost

    def _release(self, count: int) -> tuple[Packet, float]:
        stamps, packet = self._stamps[:count], Packet(self._samples[:count], self._lost)
        lateness = stamps - (self._count + np.arange(count)) / self._rate
        self._recent = np.concatenate([self._recent, lateness])[
            -round(_RECENT_S * self._rate + 2) :
        ]
        self._samples, self._stamps = self._samples[count:], self._stamps[count:]
        self._count, self._lost = self._count + count, 0
        self.next_stamp = float(stamps[-1]) + 1 / self._rate
        return packet, float(stamps[0])
