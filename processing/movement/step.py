"""The `movement` step."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.filters.recursive import Recursive
from isofield.processing.movement.carrying import Carrier
from isofield.processing.movement.coils import (
    FEWEST_COILS,
    Listeners,
    Located,
    locate,
    placement_of,
)
from isofield.processing.movement.following import Fix, Follower
from isofield.processing.movement.tones import SHORTEST_WINDOW_S, ToneFit
from isofield.processing.movement.windows import NO_POSE, Corrected, Corrector, ToneRemover
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.sensors.poses import Pose, PoseTable
from isofield.processing.spans import Fifo
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

SLIPPED = "Sensor slipped: "
_FEWEST_CHANNELS = 16
"""Fewer sample a body's field too coarsely to say what it is between them."""
_OPENING_S = 10.0
"""Head coils are often switched on some seconds after the recording starts."""
_LEARNT_WINDOWS = 60
_TABLE_LATE_S = 1.0
"""MaxFilter writes a pose at least this often, so before that there was none to write."""
_LIVE_NOTCH_HZ = 8.0
"""Wide enough for a tone whose size changes as the subject moves."""
_FACING_THE_CHEST = 0.7
"""The cosine of the greatest tilt of an array over a chest."""
_STILL = Fix(np.eye(4))


@dataclass(frozen=True)
class MovementSettings:
    sources: str | None = None
    head_pos: str | None = None


class _Following(Step):
    """What the exact and the causal form share: the latest pose, and telling of it."""

    corrector: Corrector
    _last = _STILL
    _slipped: frozenset[str] = frozenset()

    def tell(self, middle: int, fix: Fix) -> None:
        self._last = fix
        motion = self.corrector.carrier.in_body_frame(fix.motion)
        if self.poses is not None:
            self.poses.append(Pose(self.origin + middle, motion, fix.misfit, tuple(fix.slips)))
        if news := sorted(fix.slips.keys() - self._slipped):
            self._slipped |= set(news)
            self.report(middle, middle + 1, SLIPPED + name_some(news))


class Movement(_Following):
    """Follows coils on the subject, removes their tones, and gives the field as at the first pose.

    `sources` is a table of the coils, with a column hz; by default they are a FIF file's own.
    `head_pos` is a .pos file, whose poses are then used.
    """

    name = "movement"
    Settings = MovementSettings
    learning_s = 2.0
    opening_s = _OPENING_S
    spreads_faults = True
    _buffer: Array | None = None
    _tail: Array | None = None
    _buffer_start = _next = 0

    def prepare(self) -> None:
        layout, settings = self.layout, self.settings
        rows = layout.pick(MEASURING, placed=True)
        if len(rows) < _FEWEST_CHANNELS:
            raise IsofieldError(
                f"it needs {_FEWEST_CHANNELS} or more good channels with geometry, "
                f"and there are {len(rows)}"
            )
        if not all(layout.channels[row].unit.startswith("T") for row in rows):
            raise IsofieldError("it needs channels in tesla: give their unit or their gain")
        self._coils = layout.subject_coils
        if settings.sources:
            self._coils = self.files.subject_coils(settings.sources)
        self._table: PoseTable | None = None
        if settings.head_pos:
            self._table = self.files.head_positions(settings.head_pos)
            # Poses from a table need no tones, which a filter may have taken out since.
            self._coils = tuple(c for c in self._coils if c.hz < layout.sampling_rate_hz / 2)
        elif not self._coils:
            raise IsofieldError(
                "the recording names no head-position coils: give sources=TABLE or head_pos=FILE"
            )
        elif len(self._coils) < FEWEST_COILS:
            raise IsofieldError(f"it needs {FEWEST_COILS} coils or more, not {len(self._coils)}")
        self._listeners = Listeners(layout)
        self.hz = np.array([coil.hz for coil in self._coils])
        self._tones = ToneFit(self.hz, layout) if self._coils else None
        rate = layout.sampling_rate_hz
        self.window = self._tones.window if self._tones else 2 * round(SHORTEST_WINDOW_S * rate / 2)
        self.period = self.window // 2
        # A jolt at a window's end is judged from one more window beyond its own length.
        self._reach = 3 * self.period if self._tones and self._table is None else self.period
        self.latency_s = (self.window + self._reach) / rate
        self.learning_s = max(self.learning_s, 2 * self.window / rate)
        self.output = replace(layout, subject_coils=())

    def _windows(self, sample: Array) -> list[Array]:
        starts = np.arange(0, sample.shape[1] - self.window + 1, self.window)
        return [sample[:, start : start + self.window] for start in starts]

    def fit(self, sample: Array) -> None:
        if not (windows := self._windows(sample)):
            seconds = self.window / self.layout.sampling_rate_hz
            raise IsofieldError(f"it needs {seconds:.2f} s or more without a gap")
        listeners, remover, follower = self._listeners, None, None
        learnt = windows[:: 1 + len(windows) // _LEARNT_WINDOWS]
        if self._tones is not None:
            remover = ToneRemover(self._tones, listeners, self.layout)
            learnt = remover.learn(learnt)
        if self._table is not None:
            first = np.searchsorted(self._table.times_s, self._clock_s(0, 0), side="right") - 1
            self.output = replace(self.output, placement=self._table.placements[max(int(first), 0)])
            self.note = f"movement: {len(self._table.times_s)} poses from the table"
        else:
            opening = [] if self.opening is None else self._windows(self.opening)
            assert remover is not None
            located = self._locate(remover, [*opening, *windows[:: 1 + len(windows) // 8]])
            follower = Follower(remover.listeners, located)
            self._describe(located)
        self.opening = None
        middles = np.hstack(
            [w[listeners.rows, self.period // 2 : -self.period // 2] for w in learnt]
        )
        middles /= listeners.spread[:, None]
        carrier = Carrier(listeners, self.output, middles)
        self.corrector = Corrector(listeners, carrier, remover, follower, len(self._coils))

    def _locate(self, remover: ToneRemover, windows: list[Array]) -> Located:
        """Return the coils as they are in the first window in which they are steadily on."""
        stated = np.array([coil.position for coil in self._coils])
        for window in windows:
            amplitudes = remover.amplitudes(window)
            if located := locate(remover.listeners, self.layout, amplitudes, stated):
                return located
        tones = ", ".join(f"{hz:g}" for hz in self.hz)
        low_pass = self.layout.low_pass_hz
        if low_pass is not None and low_pass < self.hz.max():
            raise IsofieldError(
                f"the tones at {tones} Hz have been cut by a low-pass at {low_pass:g} Hz; "
                "this step must come before the filters"
            )
        raise IsofieldError(
            f"fewer than {FEWEST_COILS} of the tones at {tones} Hz have the field of a small coil; "
            "are the coils on and not in line, and is the geometry right?"
        )

    def _describe(self, located: Located) -> None:
        notes = [f"movement: follows {len(located.numbers)} coils"]
        if silent := [c.name for n, c in enumerate(self._coils) if n not in located.numbers]:
            notes.append(f"movement: coil {name_some(silent)} was not found, and is not used")
        stated, on_head = np.array([c.position for c in self._coils]), self.layout.body == "head"
        placement = placement_of(located, stated, any_order=on_head)
        # Coils in a plane match their mirror image, which would put the array inside the chest.
        if placement is None or not (on_head or placement[2, 2] > _FACING_THE_CHEST):
            notes.append("movement: the coils do not lie as stated, so they do not place the array")
        elif on_head or self.layout.placement is None:
            self.output = replace(self.output, placement=placement)
            notes.append(f"movement: the coils place the array on the {self.layout.body}")
        self.note = "\n".join(notes)

    def causal(self) -> Step:
        return _Live(self)

    def _clock_s(self, origin: int, sample: float) -> float:
        return self.layout.clock_start_s + (origin + sample) / self.layout.sampling_rate_hz

    def from_table(self, origin: int, sample: int) -> Fix | None:
        """Return the table's pose at a sample of the span that starts at `origin`."""
        if self._table is None or self.output.placement is None:
            return None
        time_s = self._clock_s(origin, sample)
        if time_s < self._table.times_s[0] - _TABLE_LATE_S:
            return None
        row = max(0, int(np.searchsorted(self._table.times_s, time_s, side="right")) - 1)
        return Fix(np.linalg.inv(self._table.placements[row]) @ self.output.placement)

    def _correct(self, start: int, stop_known: int) -> Corrected:
        """Correct the window at a sample of the span, with what lies within reach of it."""
        assert self._buffer is not None
        first, last = (
            max(0, start - self._reach),
            min(stop_known, start + self.window + self._reach),
        )
        around = self._buffer[:, first - self._buffer_start : last - self._buffer_start]
        span, middle = slice(start - first, start - first + self.window), start + self.period
        done = self.corrector.correct(
            around, span, self._last, self.from_table(self.origin, middle)
        )
        for begin, end, text in done.marks:
            self.report(start + begin, start + end, text)
        if done.fix is not None:
            self.tell(middle, done.fix)
        return done

    def _faded(self, samples: Array) -> Array:
        """Return a period that fades from the last window into these samples of the next one."""
        if self._tail is None:
            return samples
        later = np.sin(np.pi / 2 * (np.arange(self.period) + 0.5) / self.period) ** 2
        return np.asarray(self._tail + later * (samples - self._tail))

    def _advance(self, known: int, needed: int) -> list[Array]:
        parts = []
        while self._next + needed <= known:
            samples = self._correct(self._next, known).samples
            parts.append(self._faded(samples[:, : self.period]))
            self._tail, self._next = samples[:, self.period :], self._next + self.period
        return parts

    def process(self, block: Array) -> Array:
        self._buffer = block.copy() if self._buffer is None else np.hstack([self._buffer, block])
        parts = self._advance(self._buffer_start + self._buffer.shape[1], self.window + self._reach)
        keep = max(0, self._next - self.period - self._reach)
        self._buffer, self._buffer_start = self._buffer[:, keep - self._buffer_start :], keep
        return np.hstack([block[:, :0], *parts])

    def flush(self) -> Array:
        if self._buffer is None:
            return super().flush()
        known = self._buffer_start + self._buffer.shape[1]
        parts = self._advance(known, self.window)
        if self._tail is None:
            self.report(0, known, NO_POSE)
            parts = [self._buffer]
        elif (rest := known - self._next) > self.period:
            samples = self._correct(known - self.window, known).samples[:, -rest:]
            parts += [self._faded(samples[:, : self.period]), samples[:, self.period :]]
        else:
            parts.append(self._tail)
        self._buffer, self._tail, self._buffer_start, self._next = None, None, 0, 0
        self._last, self._slipped = _STILL, frozenset()
        return np.hstack(parts)


class _Live(_Following):
    """Notches the tones, and carries each period from the pose of the window before it."""

    _recent: Fifo | None = None
    _notches: Recursive | None = None
    _position = 0

    def __init__(self, exact: Movement) -> None:
        super().__init__(exact.settings, exact.layout, exact.files)
        self.output, self._exact = exact.output, exact

    def _without_tones(self, block: Array) -> Array:
        if not len(self._exact.hz):
            return block
        if self._notches is None:
            rate = self.layout.sampling_rate_hz
            notches = (
                scipy.signal.iirnotch(hz, hz / _LIVE_NOTCH_HZ, rate) for hz in self._exact.hz
            )
            self._notches = Recursive(self, np.array([np.append(*n) for n in notches]), True)
        return self._notches.process(block)

    def process(self, block: Array) -> Array:
        exact, self.corrector = self._exact, self._exact.corrector
        recent = self._recent = self._recent or Fifo()
        cleaned, parts, done = self._without_tones(block), [], 0
        while done < block.shape[1]:
            part = np.s_[:, done : done + exact.period - self._position % exact.period]
            recent.push(block[part].copy())
            parts.append(self.corrector.carried(cleaned[part], self._last)[0])
            done, self._position = done + parts[-1].shape[1], self._position + parts[-1].shape[1]
            if recent.samples == exact.window:
                window = recent.pop(exact.window)
                recent.push(window[:, exact.period :])
                self._follow(window, self._position - exact.period)
        return np.hstack(parts)

    def _follow(self, window: Array, middle: int) -> None:
        if self.settings.head_pos:
            fix = self._exact.from_table(self.origin, middle)
        else:
            fix = self.corrector.fix(window, self._last)
        if fix is None:
            self.report(middle, self._position, NO_POSE)
        else:
            self.tell(middle, fix)

    def flush(self) -> Array:
        self._recent, self._notches, self._position = None, None, 0
        self._last, self._slipped = _STILL, frozenset()
        return super().flush()
