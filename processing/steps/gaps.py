"""Keep missing samples away from the steps, and keep them missing in the output."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from isofield.processing.sensors.layout import SIGNAL, Layout
from isofield.processing.sensors.poses import Pose
from isofield.processing.spans import join, true_runs
from isofield.processing.steps.operators import OperatorSpan, Spans, in_turn, throughout
from isofield.processing.steps.step import Mark, Step
from isofield.processing.types import Array

_LONGEST_BRIDGED_S = 0.01
"""Over so short a time a straight line hides no wave of the heart."""


def longest_bridged(rate_hz: float) -> int:
    return max(2, round(_LONGEST_BRIDGED_S * rate_hz))


def _is_whole(block: Array) -> bool:
    """Tell whether no sample is missing. BLAS sums a long block on all cores."""
    with np.errstate(invalid="ignore", over="ignore"):
        return bool(np.isfinite(block @ np.ones(block.shape[1])).all())


class GapRunner:
    """Runs steps on a stream with NaN in it.

    Each unbroken span is cleaned on its own, so nothing rings across a gap. A gap of at most
    10 ms is bridged by a straight line instead. With `remask`, bridged samples and those missing
    from bad channels are NaN again in the output.
    """

    def __init__(
        self, steps: list[Step], layout: Layout, remask: bool, rebuilt: Sequence[int] = ()
    ) -> None:
        self._steps, self._remask, self._rebuilt = steps, remask, list(rebuilt)
        self._marks: list[Mark] = []
        self._pending: list[Mark] = []
        self.poses: list[Pose] = []
        for step in steps:
            step.marks, step.operators, step.poses = self._pending, [], self.poses
        self._operators: list[list[OperatorSpan]] = [[] for _ in steps]
        self._span_start = self._fed = 0
        self._needed = layout.pick(SIGNAL)
        self._signals = layout.pick(SIGNAL, bad=True)
        self._optional = np.setdiff1d(np.arange(len(layout.channels)), self._needed)
        self._longest = longest_bridged(layout.sampling_rate_hz)
        self._nothing = np.empty((len(layout.channels), 0))
        self._held = self._nothing
        self._last: Array | None = None
        self._masks: deque[tuple[int, Array]] = deque()
        self._taken = self._given = 0

    def process(self, block: Array) -> Array:
        self._taken += block.shape[1]
        if _is_whole(block) and not self._held.size:
            return self._masked(self._run(block))
        missing = ~np.isfinite(block)
        if self._remask and missing.any():
            mask = missing.copy()
            mask[self._rebuilt] &= missing[self._needed].any(0)
            self._masks.append((self._taken - block.shape[1], mask))
        block = np.where(missing, np.nan, block)
        block[self._optional] = np.nan_to_num(block[self._optional])
        block, self._held = join([self._held, block]), self._nothing

        parts, done = [], 0
        for start, stop in true_runs(np.isnan(block[self._needed]).any(0)):
            parts.append(self._run(block[:, done:start]))
            done = stop
            if self._last is None or stop - start > self._longest:
                parts += [self._end_span(), self._blank(block[:, start:stop])]
            elif stop == block.shape[1]:
                self._held = block[:, start:]
            else:
                parts.append(self._run(_bridge(self._last, block[:, start : stop + 1])))
        return self._masked(join([*parts, self._run(block[:, done:])]))

    def flush(self) -> Array:
        held, self._held = self._held, self._nothing
        return self._masked(join([self._end_span(), self._blank(held)]))

    def finish(self, block: Array) -> Array:
        if self._held.size or not _is_whole(block):
            return join([self.process(block), self.flush()])
        self._taken += block.shape[1]
        self._count(block)
        return self._masked(self._end_span(block))

    def take_marks(self) -> list[Mark]:
        self._place_marks()
        marks, self._marks = self._marks, []
        return marks

    def marks_so_far(self) -> list[Mark]:
        self._place_marks()
        return self._marks

    def start_at(self, sample: int) -> None:
        self._span_start = self._fed = sample

    def operators(self) -> Spans:
        """Return the operator of all the steps so far, or no span if none has reported one."""
        self._place_marks()
        if not any(self._operators):
            return ()
        stages = []
        for step, reported in zip(self._steps, self._operators, strict=True):
            if reported and not reported[0].start:
                stages.append(reported)
            elif reported:
                first = np.eye(len(self._nothing)) if step.operator is None else step.operator
                stages.append([OperatorSpan(0, first), *reported])
            else:
                stages.append(list(throughout(step.operator)))
        return in_turn(*stages)

    def forget_operators(self, kept: int) -> None:
        """Keep only each step's latest operators."""
        self._place_marks()
        for reported in self._operators:
            del reported[:-kept]

    def _place_marks(self) -> None:
        first = self._span_start
        self._marks += [(first + start, first + stop, text) for start, stop, text in self._pending]
        self._pending.clear()
        for step, placed in zip(self._steps, self._operators, strict=True):
            if step.operators:
                placed += [OperatorSpan(first + s.start, s.matrix) for s in step.operators]
                step.operators.clear()

    def _count(self, block: Array) -> None:
        if block.shape[1]:
            self._span_start = self._fed if self._last is None else self._span_start
            self._fed += block.shape[1]
            self._last = block[:, -1].copy()

    def _run(self, block: Array) -> Array:
        self._count(block)
        for step in self._steps:
            step.origin = self._span_start
            if block.shape[1]:
                block = step.process(block)
        return block

    def _end_span(self, last_block: Array | None = None) -> Array:
        block, self._last = self._nothing if last_block is None else last_block, None
        for step in self._steps:
            block = step.finish(block)
        self._place_marks()
        return block

    def _blank(self, block: Array) -> Array:
        self._fed += block.shape[1]
        block = block.copy()
        block[self._signals] = np.nan
        return block

    def _masked(self, block: Array) -> Array:
        first, self._given = self._given, self._given + block.shape[1]
        while self._masks and self._masks[0][0] < self._given:
            start, mask = self._masks.popleft()
            count = min(mask.shape[1], self._given - start)
            block[:, start - first : start - first + count][mask[:, :count]] = np.nan
            if count < mask.shape[1]:
                self._masks.appendleft((start + count, mask[:, count:]))
        return block


def _bridge(before: Array, gap_and_next: Array) -> Array:
    line = np.linspace(before, gap_and_next[:, -1], gap_and_next.shape[1] + 1, axis=1)[:, 1:-1]
    gap = gap_and_next[:, :-1]
    return np.where(np.isnan(gap), line, gap)


def longest_span(sample: Array, layout: Layout) -> Array:
    """Return the longest part of `sample` that has no gap, with short ones bridged."""
    if _is_whole(sample):
        return sample
    runner = GapRunner([], layout, remask=False)
    sample = join([runner.process(sample), runner.flush()])
    spans = true_runs(np.isfinite(sample).all(0))
    start, stop = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
    return sample[:, start:stop]
