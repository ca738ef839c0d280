"""Read trigger lines as rigs send them: digital ports, analogue pulses, and active-low lines.

A line is kept as the samples at which it changes, so its memory follows the events.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

EDGES = {"auto": "Start of each pulse", "rising": "Rising", "falling": "Falling"}

_MISSING = -1
_SETTLING_S = 0.002
"""The bits of one code, or the lines of one port, change within this of each other."""
_HELD_S = 1.0
"""A bit that is set once, for longer than this and across other events, is a state."""
_BUSY = 0.5
"""A line that changes at more than this share of its samples is noise on an analogue input."""
_CLEAR = 10.0
"""An analogue pulse stands this many standard deviations above the line's noise."""
_LEAST_SWING_V = 0.05
"""Below this lies the cross-talk between neighbouring inputs."""
_STEPS = 20
"""An analogue line is kept to this many steps of its usual pulse."""
_LOWEST_STEP = 4
"""Ringing and cross-talk stay below a fifth of a pulse."""
_ONE_HEIGHT = 1.3
"""Analogue pulses whose heights differ by less than this factor are of one code."""
_EVEN = 0.35
"""A line that is low for more than this share of the time may as well be resting there."""
_LIVE_WINDOW_S = 10.0
"""Long enough to tell a line's resting level."""


@dataclass(frozen=True)
class Triggering:
    """How to read trigger lines, where the defaults do not.

    With a `threshold` a line is either high or low. `mask` has the bits to keep.
    """

    threshold: float | None = None
    mask: int | None = None
    edge: str = "auto"
    least_s: float = 0.0
    delay_s: float = 0.0

    def __post_init__(self) -> None:
        if self.edge not in EDGES:
            raise IsofieldError(f"the trigger's edge '{self.edge}' is none of {', '.join(EDGES)}")
        if self.mask is not None and not 0 < self.mask < 1 << 32:
            raise IsofieldError("the trigger's mask must keep at least one of 32 bits")
        if self.mask is not None and self.threshold is not None:
            raise IsofieldError("give the trigger a threshold or a mask, not both")
        if self.least_s < 0:
            raise IsofieldError("a trigger's least duration cannot be negative")


@dataclass(frozen=True)
class Pulse:
    """`start` is None where it began unseen, and `stop` where it did not end."""

    start: int | None
    stop: int | None
    code: int


@dataclass(frozen=True)
class Reading:
    """A line's events as (sample, code), and what had to be assumed about it."""

    events: list[tuple[int, int]]
    notes: list[str]


class _Runs:
    """The samples at which a stream of numbers changes, and what it changes to."""

    def __init__(self) -> None:
        self._starts, self._values = [np.empty(0, int)], [np.empty(0)]
        self.samples, self.count, self._last = 0, 0, np.nan

    def feed(self, values: Array) -> None:
        values = np.where(np.isfinite(values), values, np.inf)
        at = np.flatnonzero(values != np.append(self._last, values[:-1]))
        self._starts.append(self.samples + at)
        self._values.append(values[at])
        self.samples, self.count = self.samples + len(values), self.count + len(at)
        self._last = values[-1]

    def arrays(self) -> tuple[Array, Array]:
        return np.concatenate(self._starts), np.concatenate(self._values)


class TriggerLine:
    """Give it every block with `survey`; if it then `is_analogue`, once more with `follow`."""

    def __init__(self, rate_hz: float, triggering: Triggering) -> None:
        self._rate_hz, self._how = rate_hz, triggering
        self._runs, self._levels = _Runs(), Counter[float]()
        self.is_analogue = False
        self._scale: tuple[float, float] | None = None

    def survey(self, values: Array) -> None:
        known = values[np.isfinite(values)]
        if self._how.threshold is not None:
            self._runs.feed(np.where(np.isfinite(values), values > self._how.threshold, np.nan))
            return
        mantissa, exponent = np.frexp(known)
        levels, counts = np.unique(np.ldexp(mantissa.round(3), exponent), return_counts=True)
        self._levels.update(dict(zip(levels.tolist(), counts.tolist(), strict=True)))
        if self.is_analogue:
            return
        self._runs.feed(values)
        is_busy = self._runs.count > max(_BUSY * self._runs.samples, 100)
        has_fractions = not np.allclose(known, known.round(), rtol=0, atol=1e-3)
        if self._how.mask is None and (is_busy or has_fractions):
            self.is_analogue, self._runs = True, _Runs()

    def follow(self, values: Array) -> None:
        self._scale = self._scale or _rest_and_swing(self._levels)
        rest, swing = self._scale
        steps = np.round(_STEPS * (values - rest) / swing)
        self._runs.feed(np.where(steps < _LOWEST_STEP, 0, steps))

    def read(self) -> Reading:
        starts, values = self._runs.arrays()
        settling, how = max(1, round(_SETTLING_S * self._rate_hz)), self._how
        notes: list[str] = []
        if not np.isfinite(values).any():
            return Reading([], notes)
        if self._scale is not None:
            pulses = _analogue_pulses(starts, values, self._scale[1])
            is_low = self._scale[1] < 0
            at_end = how.edge == ("rising" if is_low else "falling")
        else:
            codes, lengths = _unsigned(values), np.diff(starts, append=self._runs.samples)
            known = codes != _MISSING
            codes[known] &= how.mask or 0xFFFFFFFF
            low = 0 if how.edge == "rising" else _active_low(codes[known], lengths[known])
            codes[known] ^= low
            if how.mask is None:
                held = _held(codes[known], lengths[known], _HELD_S * self._rate_hz)
                codes[known] &= ~held
                if held:
                    notes.append(f"the bits of {held} stay set, and are left out of the codes")
            pulses, is_low = _digital_pulses(starts, codes, settling), bool(low)
            at_end = how.edge == "falling" and not low
        if is_low and how.edge == "auto":
            notes.append("it rests high, so its events are at the falling edge")
        least, events = how.least_s * self._rate_hz - 1e-6, []
        for pulse in pulses:
            length = (pulse.stop or self._runs.samples) - (pulse.start or 0)
            if (at := pulse.stop if at_end else pulse.start) is not None and length >= least:
                events.append((at, pulse.code))
        return Reading(events, notes if events else [])


def _quantile(values: Array, counts: Array, share: float = 0.5) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(counts[order]), share * counts.sum())])


def _rest_and_swing(levels: Counter[float]) -> tuple[float, float]:
    """Return an analogue line's resting level, and its usual pulse: infinite if it has none."""
    values, counts = np.array(list(levels)), np.array(list(levels.values()))
    rest, lowest = _quantile(values, counts), _quantile(values, counts, 0.02)
    noise = _quantile(np.abs(values - rest), counts, 0.25) / 0.32  # that quantile of a normal |x|
    away = np.abs(values - rest) > max(_CLEAR * noise, _LEAST_SWING_V)
    if not away.any():
        return rest, np.inf
    swing = _quantile(values[away] - rest, counts[away])
    if swing < 0 and abs(lowest) < abs(rest) and counts[away].sum() > _EVEN * counts.sum():
        return rest + swing, -swing
    return rest, swing


def _analogue_pulses(starts: Array, steps: Array, swing: float) -> list[Pulse]:
    """A pulse lasts while it is above half its own height. Its code is that height, rounded."""
    active = np.isfinite(steps) & (steps > 0)
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2)
    lengths, found = np.diff(starts, append=starts[-1] + 1), []
    for first, stop in edges.tolist():
        height = _quantile(steps[first:stop], lengths[first:stop], 0.75)
        above = first + np.flatnonzero(steps[first:stop] >= 0.45 * height)
        is_seen = first > 0 and np.isfinite(steps[first - 1])
        ends = stop < len(steps) and np.isfinite(steps[stop])
        start = int(starts[above[0]]) if is_seen else None
        found.append((start, int(starts[above[-1] + 1]) if ends else None, height / _STEPS))
    are_alike = all(1 / _ONE_HEIGHT < height < _ONE_HEIGHT for _, _, height in found)
    return [
        Pulse(start, end, max(1, round(abs(swing) * (1 if are_alike else height))))
        for start, end, height in found
    ]


def _unsigned(values: Array) -> Array:
    """A port's top bit comes as a sign, where its 16 or 32 bits were stored as a signed number."""
    known = np.isfinite(values)
    codes = np.clip(np.where(known, values, 0), -(2.0**31), 2.0**32 - 1).round().astype(np.int64)
    codes[codes < 0] += 1 << (16 if codes.min() >= -(1 << 15) else 32)
    return np.where(known, codes, _MISSING)


def _active_low(codes: Array, lengths: Array) -> int:
    """Return the bits that rest high: from the start, mostly, and never falling as others rise."""
    rest = int(codes[0])
    if lengths[codes & rest == rest].sum() <= lengths.sum() / 2:
        return 0
    falls, rises = codes[:-1] & ~codes[1:] & rest, codes[1:] & ~codes[:-1] & ~rest
    returns = int(np.bitwise_or.reduce(codes[1:] & ~codes[:-1] & rest, initial=0))
    if ((falls > 0) & (rises > 0)).any() or not returns:
        return 0
    # A port that only ever clears bits is active-low as a whole, whichever of them it has used.
    return rest if not rises.any() else returns


def _held(codes: Array, lengths: Array, longest: float) -> int:
    """Return the bits that are set throughout, or just once and across other events."""
    held, rises = int(np.bitwise_and.reduce(codes)), codes[1:] & ~codes[:-1]
    for bit in (1 << n for n in range(int(codes.max()).bit_length())):
        high = codes & bit > 0
        once = np.count_nonzero(np.diff(high.astype(int), prepend=0) > 0) == 1
        others = np.count_nonzero(rises[high[1:] & high[:-1]])
        if once and others > 1 and lengths[high].sum() > longest:
            held |= bit
    return held


def _digital_pulses(starts: Array, codes: Array, settling: int) -> list[Pulse]:
    """A pulse starts where a bit rises, has the code that settles, and lasts while that is set."""
    at, code = starts.tolist(), codes.tolist()
    pulses, index = [], 0
    while index < len(code):
        before = code[index - 1] if index else _MISSING
        is_seen = before != _MISSING
        if code[index] <= 0 or (is_seen and not code[index] & ~before):
            index += 1
            continue
        first = index
        while index + 1 < len(code) and at[index + 1] - at[first] <= settling:
            if code[index + 1] <= 0 or code[index + 1] == before:
                break
            index += 1
        end = index + 1
        while end < len(code) and code[end] > 0 and code[end] & code[index] == code[index]:
            end += 1
        stop = at[end] if end < len(code) and code[end] != _MISSING else None
        pulses.append(Pulse(at[first] if is_seen else None, stop, code[index]))
        index += 1
    return pulses


def named_events(readings: dict[str, Reading], rate_hz: float) -> list[tuple[int, str]]:
    """Return the events of one or more lines, by their channels' names, in order.

    Among several, a line with one code gives its name. Such lines that fire together are one event.
    """
    coded, single = list[tuple[int, str]](), list[tuple[int, int, str]]()
    for number, (line, reading) in enumerate(readings.items()):
        if len(readings) > 1 and len({code for _, code in reading.events}) == 1:
            single += [(at, number, line) for at, _ in reading.events]
        else:
            stem = f"{line}:" if number else "Event"
            coded += [(at, f"{stem} {code}") for at, code in reading.events]
    together: list[tuple[int, dict[int, str]]] = []
    for at, number, line in sorted(single):
        if not together or at - together[-1][0] > max(1, _SETTLING_S * rate_hz):
            together.append((at, {}))
        together[-1][1][number] = line
    joined = [(at, " + ".join(lines[n] for n in sorted(lines))) for at, lines in together]
    return sorted(coded + joined)


def events_in(lines: Array, names: list[str], rate_hz: float) -> list[tuple[int, str]]:
    """Return the events of [lines, samples] that are held whole."""
    readings = {}
    for name, values in zip(names, lines, strict=True):
        line = TriggerLine(rate_hz, Triggering())
        line.survey(values)
        if line.is_analogue:
            line.follow(values)
        readings[name] = line.read()
    return named_events(readings, rate_hz)


class LiveTriggers:
    """Reads a stream's lines by the same rules, from their last few seconds."""

    def __init__(self, names: list[str], rate_hz: float) -> None:
        self._names, self._rate_hz = names, rate_hz
        self._recent, self._seen, self._told = np.empty((len(names), 0)), 0, 0

    def feed(self, block: Array) -> list[tuple[int, str]]:
        """Take [lines, samples], and return the events whose codes have settled since."""
        kept = self._recent[:, -round(_LIVE_WINDOW_S * self._rate_hz) :]
        self._recent, self._seen = np.hstack([kept, block]), self._seen + block.shape[1]
        settled = self._seen - 2 - round(5 * _SETTLING_S * self._rate_hz)
        first = self._seen - self._recent.shape[1]
        told, self._told = self._told, max(self._told, settled)
        fresh = self._recent[:, max(0, told - first - 1) :]
        if not block.size or (fresh == fresh[:, :1]).all():
            return []
        events = events_in(self._recent, self._names, self._rate_hz)
        return [(first + at, name) for at, name in events if told <= first + at < settled]
