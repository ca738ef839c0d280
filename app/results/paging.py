"""Pages of cleaned traces, ready to draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isofield.app.results.views import ResponseView
from isofield.processing.cardiac.analysis import localiser_for
from isofield.processing.errors import IsofieldError
from isofield.processing.noise.comparison import Comparison, compare
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.traces import COLUMNS, Traces, baselines_and_sizes, to_columns
from isofield.processing.types import Array
from isofield.recordings.cleaning import cleaned_page, cleaned_span
from isofield.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class Page:
    """Some seconds of traces. `unaveraged` lets the cursor and the map work on them too."""

    traces: Traces
    marks: list[tuple[float, str]]
    unaveraged: ResponseView | None


class Pager:
    """Cuts pages from a cleaned recording. All pages keep the first one's scale."""

    def __init__(self, recording: Recording, pipeline: Pipeline) -> None:
        self._recording, self._pipeline = recording, pipeline
        self._sizes: Array | None = None
        try:
            self._localiser = localiser_for(pipeline.layout)
        except IsofieldError:  # the analysis meets the same cause, and reports it
            self._localiser = None

    def _span(self, start_s: float, seconds: float) -> tuple[int, int]:
        rate, samples = self._recording.sampling_rate_hz, self._recording.samples
        start = min(round(start_s * rate), samples - 1)
        return start, min(start + max(2, round(seconds * rate)), samples)

    def compare(self, start_s: float, seconds: float) -> Comparison | None:
        recording, span = self._recording, self._span(start_s, seconds)
        after = cleaned_span(recording, self._pipeline, *span)
        return compare(
            recording.read(*span), after, recording.layout, self._pipeline.layout, start_s
        )

    def page(self, start_s: float, seconds: float) -> Page:
        recording, layout = self._recording, self._pipeline.layout
        rate, (start, stop) = recording.sampling_rate_hz, self._span(start_s, seconds)
        block, found = cleaned_page(recording, self._pipeline, start, stop)
        marks = [(max(a, start) / rate, text) for a, b, text in found if a < stop and b >= start]
        extremes = to_columns(block, COLUMNS)
        levels, sizes = baselines_and_sizes(extremes, layout)
        self._sizes = (
            sizes if self._sizes is None else np.where(self._sizes > 0, self._sizes, sizes)
        )
        traces = Traces(layout, extremes, levels, self._sizes, start / rate, stop / rate)
        if not len(layout.pick((*MEASURING, "ecg"))) or stop - start < 2:
            return Page(traces, marks, None)
        times, values = np.arange(start, stop) / rate, block - levels[:, None]
        middle = float(times[len(times) // 2])
        return Page(
            traces,
            marks,
            ResponseView(
                "This page, not averaged", times, values, layout, self._localiser, middle, []
            ),
        )


def marks_between(
    recording: Recording, beats_s: Sequence[float] | Array, start_s: float, stop_s: float
) -> list[tuple[float, str]]:
    """Return the annotations, stimuli and beats in a span. A beat has no text."""
    header, rate = recording._header, recording.sampling_rate_hz
    marks = [(a.start_s, a.text) for a in header.annotations]
    marks += [(c.start / rate - c.first_time_s, c.name) for c in header.conditions]
    marks += [(float(t), "") for t in beats_s[slice(*np.searchsorted(beats_s, (start_s, stop_s)))]]
    return [(at, text) for at, text in marks if start_s <= at <= stop_s]
