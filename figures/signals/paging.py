"""Pages of cleaned traces, ready to draw."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isofield.figures.charts import Chart, many_lines
from isofield.figures.responses.views import ResponseView
from isofield.figures.traces import COLUMNS, Traces, baselines_and_sizes, to_columns
from isofield.processing.cardiac.analysis import localiser_for
from isofield.processing.effect.result import Effect
from isofield.processing.errors import IsofieldError
from isofield.processing.noise.comparison import Comparison, compare
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING, SIGNAL
from isofield.processing.sensors.units import display_unit
from isofield.processing.sources.localiser import Localiser
from isofield.processing.sources.maps import round_up
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning.effects import effect_on
from isofield.recordings.cleaning.running import cleaned_page, cleaned_span
from isofield.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class Page:
    """Some seconds of cleaned [channels, samples], and the steps' marks in them.

    In `drawn`, each stored average rests on its own level, since their offsets may be far apart.
    """

    traces: Traces
    samples: Array
    drawn: Array
    marks: list[tuple[float, str]]
    localiser: Localiser | None

    @property
    def times_s(self) -> Array:
        return (
            self.traces.start_s
            + np.arange(self.samples.shape[1]) / self.traces.layout.sampling_rate_hz
        )

    def unaveraged(self) -> ResponseView | None:
        """Return the page as a response, so that the cursor and the map work on it too."""
        layout, times = self.traces.layout, self.times_s
        if not len(layout.pick((*MEASURING, "ecg"))) or len(times) < 2:
            return None
        values, middle = self.drawn - self.traces.levels[:, None], float(times[len(times) // 2])
        return ResponseView(
            "This page, not averaged", times, values, layout, self.localiser, middle
        )

    def reading(self, row: int, time_s: float, span: tuple[float, float] | None) -> str:
        """Return what the measuring cursor says of a channel at an instant, and over a span."""
        layout, times, channel = self.traces.layout, self.times_s, self.traces.layout.channels[row]
        unit, factor = display_unit(channel.unit, layout.body)
        at, values = int(np.abs(times - time_s).argmin()), factor * self.samples[row]
        value = f"{values[at]:.4g} {unit}" if np.isfinite(values[at]) else "missing"
        text = f"{channel.name} at {times[at]:.3f} s: {value}"
        if span is None:
            return text
        length_s = span[1] - span[0]
        text += (
            f"; selected {1e3 * length_s:.0f} ms"
            if length_s < 10
            else f"; selected {length_s:.2f} s"
        )
        inside = values[(times >= span[0]) & (times <= span[1])]
        on_page = self.traces.start_s <= span[0] and span[1] <= self.traces.stop_s
        if on_page and len(inside) and np.isfinite(inside).all():
            text += f", {np.ptp(inside):.4g} {unit} peak to peak"
        return text

    def charts(self, rows: Array, overlaid: bool) -> list[Chart]:
        """Return one chart of stacked traces, or a butterfly plot for each unit."""
        traces, layout = self.traces, self.traces.layout
        values, times = self.drawn[rows], self.times_s
        if len(times) > 2 * COLUMNS:
            values = to_columns(values, COLUMNS).transpose(1, 2, 0).reshape(len(rows), -1)
            times = np.linspace(times[0], times[-1], values.shape[1])
        values = values - traces.levels[rows, None]
        units = [display_unit(layout.channels[r].unit, layout.body) for r in rows]
        if overlaid:
            good = np.flatnonzero(
                [not layout.channels[r].bad and layout.channels[r].kind in SIGNAL for r in rows]
            )
            good = good if len(good) else np.arange(len(rows))
            groups = [good[group] for group in layout.by_unit(rows[good])]
            return [
                Chart(
                    f"{len(g)} × {layout.channels[rows[g[0]]].kind}",
                    "Time (s)",
                    units[g[0]][0],
                    (many_lines(times, values[g] * units[g[0]][1]),),
                )
                for g in groups
            ]
        amounts = [
            round_up(1.3 * traces.sizes[r] * factor)
            for r, (_, factor) in zip(rows, units, strict=True)
        ]
        gains = np.array([factor for _, factor in units]) / amounts
        lines = np.clip(values * gains[:, None], -3, 3) - np.arange(len(rows))[:, None]
        signals = (layout.channels[r].kind in SIGNAL and traces.sizes[r] for r in rows)
        scales = dict.fromkeys(
            f"{a:g} {u[0]}" for a, u, s in zip(amounts, units, signals, strict=True) if s
        )
        title = f"One row is {', '.join(scales)}" if scales else ""
        names = tuple(layout.channels[row].name for row in rows)
        return [Chart(title, "Time (s)", "", (many_lines(times, lines),), rows=names)]


class Pager:
    """Cuts pages from a cleaned recording. All pages keep the first one's scale."""

    def __init__(self, recording: Recording, pipeline: Pipeline | None) -> None:
        self.recording, self._pipeline = recording, pipeline or Pipeline([], recording.layout)
        self._sizes: Array | None = None
        self._ahead: dict[tuple[float, float, int], Page] = {}
        self._localiser: Localiser | None = None
        with suppress(IsofieldError):  # the analysis meets the same cause, and reports it
            self._localiser = localiser_for(pipeline.layout) if pipeline else None

    def _span(self, start_s: float, seconds: float) -> tuple[int, int]:
        rate, samples = self.recording.sampling_rate_hz, self.recording.samples
        start = min(round(start_s * rate), samples - 1)
        return start, min(start + max(2, round(seconds * rate)), samples)

    @cached_property
    def effect(self) -> Effect:
        return effect_on(self.recording, self._pipeline)

    def compare(self, start_s: float, seconds: float) -> Comparison | None:
        recording, span = self.recording, self._span(start_s, seconds)
        after = cleaned_span(recording, self._pipeline, *span)
        return compare(
            recording.read(*span), after, recording.layout, self._pipeline.layout, start_s
        )

    def read_ahead(self, start_s: float, seconds: float, columns: int, progress: Progress) -> None:
        """Make the page that is likely to be asked for next."""
        self._ahead = {}
        self._ahead = {(start_s, seconds, columns): self._made(start_s, seconds, columns, progress)}

    def page(self, start_s: float, seconds: float, columns: int = COLUMNS) -> Page:
        ahead = self._ahead.pop((start_s, seconds, columns), None)
        self._ahead = {}
        return ahead or self._made(start_s, seconds, columns, no_progress)

    def _made(self, start_s: float, seconds: float, columns: int, progress: Progress) -> Page:
        recording, layout = self.recording, self._pipeline.layout
        rate, (start, stop) = recording.sampling_rate_hz, self._span(start_s, seconds)
        block, found = cleaned_page(recording, self._pipeline, start, stop, progress)
        marks = [(max(a, start) / rate, text) for a, b, text in found if a < stop and b >= start]
        drawn = block.copy() if recording.header.conditions else block
        for condition in recording.header.conditions:
            part = drawn[:, max(0, condition.start - start) : max(0, condition.stop - start)]
            if part.size:
                part -= np.median(np.nan_to_num(part), axis=1, keepdims=True)
        extremes = to_columns(drawn, columns)
        levels, sizes = baselines_and_sizes(extremes, layout)
        self._sizes = (
            sizes if self._sizes is None else np.where(self._sizes > 0, self._sizes, sizes)
        )
        traces = Traces(layout, extremes, levels, self._sizes, start / rate, stop / rate)
        return Page(traces, block, drawn, marks, self._localiser)


def marks_between(
    recording: Recording, beats_s: Sequence[float] | Array, start_s: float, stop_s: float
) -> list[tuple[float, str]]:
    """Return the annotations, stimuli and beats in a span. A beat has no text."""
    header, rate = recording.header, recording.sampling_rate_hz
    marks = [(a.start_s, a.text) for a in header.annotations]
    marks += [(c.start / rate - c.first_time_s, c.name) for c in header.conditions]
    marks += [(float(t), "") for t in beats_s[slice(*np.searchsorted(beats_s, (start_s, stop_s)))]]
    return [(at, text) for at, text in marks if start_s <= at <= stop_s]


def spans_between(
    recording: Recording, start_s: float, stop_s: float
) -> list[tuple[float, float, str]]:
    """Return the annotations and gaps that reach into a span, each with a theme's colour."""
    header, rate = recording.header, recording.sampling_rate_hz
    spans = [
        (a.start_s, a.start_s + a.duration_s, "danger" if a.spoils else "good")
        for a in header.annotations
    ]
    spans += [(a / rate, b / rate, "warning") for a, b in header.gaps]
    return [span for span in spans if span[0] <= stop_s and span[1] >= start_s]
