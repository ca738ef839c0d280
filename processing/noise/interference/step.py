"""The `interference` step."""

import copy
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.bandpass import Bandpass, BandpassSettings
from isofield.processing.noise.interference.learning import learn
from isofield.processing.noise.interference.model import Model, covariance
from isofield.processing.parallel import aside
from isofield.processing.sensors.layout import MEASURING, Channel, Layout
from isofield.processing.spans import Fifo, as_slice, join
from isofield.processing.steps.empty_room import empty_room_sample
from isofield.processing.steps.step import Step, run_whole
from isofield.processing.types import Array

FOLLOWED = "New interference removed"
FEWEST_CHANNELS = 3
"""One for the interference, and two for a dipole that turns."""
_LEARNING_SHARE = 0.7
"""The part of a window that the causal form gets to learn in. A large array needs that long."""
_WINDOW_S = 1.0
_MEMORY_WINDOWS = 10
"""Over ten seconds the subject's own course correlates little with the interference's."""
_REFINED_AFTER = (1, 2, 4, 8)
"""A pattern learnt in a source's first moments is rough, so it is learnt again after these."""
_LASTING = 2
"""Only what lasts so many windows is annotated. A filter's ringing at a span's ends does not."""
_WATCHED_SAMPLES = 400
"""Of each window. Even chance then leaves the largest array's noise well under what counts."""
_WORTH_REPORTING, _REPORTS_A_DOUBLING = 0.005, 12
"""A change of the subject's field by this share moves no dipole by a millimetre."""
_EDGE_S = 1.0
"""A high-pass before this step lets drift through at the ends of what it learns from."""
_EDGES_SPARED_FROM_S = 12.0


@dataclass(frozen=True)
class InterferenceSettings:
    empty_room: str | None = None
    follow: str = "yes"


class _Stream:
    """The state within one unbroken span."""

    def __init__(self, model: Model) -> None:
        self.model, self.position = model, 0
        self.reported, self.reports = model, 0
        """The model whose operator was reported last, and how many have been."""
        self.offset: Array | float = 0.0
        self.waiting = Fifo()
        self.memory: deque[Array] = deque(maxlen=_MEMORY_WINDOWS)
        self.windows_since_change: int | None = None
        self.began: int | None = None
        """When interference appeared that has not been annotated yet."""
        self.learning: Future[tuple[Step, _Stream]] | None = None
        """In the causal form: the step and the stream as they will be after the last window."""


class Interference(Step):
    """Subtracts what the recording shows to be interference, and follows it as it changes."""

    name = "interference"
    Settings = InterferenceSettings
    learning_s = 4.0
    spreads_faults = True
    _stream: _Stream | None = None
    _looks_ahead = True
    _has_reported = False

    def prepare(self) -> None:
        if self.settings.follow not in ("yes", "no"):
            raise IsofieldError("follow must be yes or no")
        self._rows, rate = self.layout.pick(MEASURING), self.layout.sampling_rate_hz
        if len(self._rows) < FEWEST_CHANNELS:
            raise IsofieldError(
                f"it needs {FEWEST_CHANNELS} or more good magnetic channels, not {len(self._rows)}"
            )
        self._index, self._room = as_slice(self._rows), None
        if self.settings.empty_room:
            self._room = self._in_band(
                empty_room_sample(self, self.settings.empty_room, self._rows)
            )
        self.remembers = self.settings.follow == "yes"
        if self.remembers:
            self.period = max(round(_WINDOW_S * rate), 2)
            self.latency_s = self.period / rate
            # Scattered, so that no mains line falls between them.
            scattered = np.random.default_rng(0).permutation(self.period)
            self._watched = np.sort(scattered[:_WATCHED_SAMPLES])

    def _in_band(self, room: Array) -> Array:
        """Drift that is filtered out of the scan must not cost it a pattern."""
        if self.layout.high_pass_hz is None:
            return room
        layout = Layout(self.layout.sampling_rate_hz, (Channel("", "mag", ""),) * len(room))
        high_pass = Bandpass(BandpassSettings(self.layout.high_pass_hz), layout, self.files)
        return self._without_edges(run_whole([high_pass], room))

    def _without_edges(self, sample: Array) -> Array:
        rate = self.layout.sampling_rate_hz
        if self.layout.high_pass_hz is None or sample.shape[1] < _EDGES_SPARED_FROM_S * rate:
            return sample
        return sample[:, round(_EDGE_S * rate) : -round(_EDGE_S * rate)]

    def fit(self, sample: Array) -> None:
        sample = self._without_edges(sample)
        self.model, source = learn(sample, self.layout, self._room)
        self._mean = sample[self._rows].mean(1, keepdims=True)
        self.removed = self.model.patterns.shape[1]
        if self.removed:
            self.operator = self._matrix(self.model)
            self.output = self.layout.after(self.operator)
            which = "1 pattern" if self.removed == 1 else f"{self.removed} patterns"
            self.note = f"interference: {which} {source}"
        else:
            self.note = "interference: found none so far"

    def _matrix(self, model: Model) -> Array:
        patterns, courses = model.factors
        matrix = np.eye(len(self.layout.channels))
        matrix[np.ix_(self._rows, self._rows)] -= patterns @ courses
        return matrix

    def causal(self) -> Step:
        """It cleans with what was learnt before, and learns on another thread, so never stalls."""
        twin = copy.copy(self)
        vars(twin).update(_looks_ahead=False, latency_s=0.0)
        return twin

    def process(self, block: Array) -> Array:
        stream = self._stream = self._stream or self._start()
        if not self.remembers:
            return self._clean(stream, block)
        parts, done = [block[:, :0]], 0
        while done < block.shape[1]:
            until = self._learning_samples if stream.learning else self.period
            stream.waiting.push(part := block[:, done : done + until - stream.waiting.samples])
            done += part.shape[1]
            if not self._looks_ahead:
                parts.append(self._clean(stream, part))
            if stream.learning and stream.waiting.samples == until:
                self._take_up(stream, *stream.learning.result())
            elif stream.waiting.samples == self.period:
                parts.append(self._end_window(stream))
        stream.waiting.keep(stream.waiting.samples)
        return join(parts)

    def flush(self) -> Array:
        stream, self._stream = self._stream, None
        if stream is None or not stream.waiting.samples or not self._looks_ahead:
            return super().flush()
        return self._end_window(stream)

    def _start(self) -> _Stream:
        if self._has_reported:
            self.report_operator(0, self._matrix(self.model))
            self._has_reported = False
        return _Stream(self.model)

    def _end_window(self, stream: _Stream) -> Array:
        window = stream.waiting.pop(stream.waiting.samples)
        watched = self._watched[self._watched < window.shape[1]]
        if len(watched) > 1:
            follow = self._follow if self._looks_ahead else self._follow_aside
            follow(stream, window[np.ix_(self._rows, watched)] / self.model.levels[:, None])
        return self._clean(stream, window) if self._looks_ahead else window[:, :0]

    @property
    def _learning_samples(self) -> int:
        return max(1, round(_LEARNING_SHARE * self.period))

    def _follow_aside(self, stream: _Stream, watched: Array) -> None:
        """The result is taken up at a set sample, so the output does not depend on the clock."""
        step, later = copy.copy(self), copy.copy(stream)
        step.marks, step.operators = [], []
        later.position += self._learning_samples

        def learnt() -> tuple[Step, _Stream]:
            step._follow(later, watched)  # noqa: SLF001 - a copy of this very object
            return step, later

        stream.learning = aside(learnt)

    def _take_up(self, stream: _Stream, step: Step, later: _Stream) -> None:
        vars(stream).update(vars(later))
        for mark in step.marks or ():
            self.report(*mark)
        for span in step.operators or ():
            self.report_operator(span.start, span.matrix)
            self._has_reported = True

    def _follow(self, stream: _Stream, watched: Array) -> None:
        stream.memory.append(watched)
        age = stream.windows_since_change
        age = stream.windows_since_change = None if age is None else age + 1
        is_due = age is not None and (age in _REFINED_AFTER or age % _MEMORY_WINDOWS == 0)
        is_new = stream.model.finds_new(watched)
        if not is_due and not is_new:
            return
        model = self.model.with_new(covariance(np.hstack(stream.memory)))
        if model.finds_new(watched):
            model = model.with_new(covariance(watched))
        before, now = (m.patterns.shape[1] - self.removed for m in (stream.model, model))
        stream.model = model
        if is_new or not now:
            stream.windows_since_change = 0 if now else None
        if now and not before:
            stream.began = stream.position
        elif stream.began is not None and stream.position - stream.began >= _LASTING * self.period:
            if self.model.finds_new(watched):
                self.report(stream.began, stream.began, FOLLOWED)
            stream.began = None
        if (now or before) and self._bends_anew(stream):
            self.report_operator(stream.position, self._matrix(model))
            stream.reported, stream.reports = model, stream.reports + 1
            self._has_reported = True
        # The channels' offsets would otherwise make a step wherever the matrix changes.
        stream.offset = model.estimate(self._mean) - self.model.estimate(self._mean)

    def _bends_anew(self, stream: _Stream) -> bool:
        """Whether the subject's field now comes out otherwise than the reported operator says.

        Each report is a whole matrix, so the limit rises with their number, to bound the memory.
        """
        levels, geometry = self.model.levels[:, None], self.model.geometry
        powers, fields = np.linalg.eigh(self.model.subject if geometry is None else geometry.prior)
        fields = fields * np.sqrt(np.maximum(powers, 0))
        change = stream.model.estimate(fields * levels) - stream.reported.estimate(fields * levels)
        limit = _WORTH_REPORTING * 2 ** (stream.reports / _REPORTS_A_DOUBLING)
        return bool(np.linalg.norm(change / levels) > limit * np.linalg.norm(fields))

    def _clean(self, stream: _Stream, block: Array) -> Array:
        stream.position += block.shape[1]
        if not stream.model.patterns.size:
            return block
        output = block.copy()
        output[self._index] -= stream.model.estimate(block[self._index]) - stream.offset
        return output
