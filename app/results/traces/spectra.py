"""The spectrum and the spectrogram of some channels, before and after cleaning."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from isofield.figures.charts import Chart, Image, Series, many_lines
from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING, SIGNAL, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.signals.spectrum import power_spectrum
from isofield.processing.types import Array, Progress
from isofield.recordings.cleaning import cleaned_span
from isofield.recordings.recording import Recording

_COLUMNS, _ROWS = 600, 1000
_PIECE_VALUES = 4_000_000
_DRAWN_SINGLY = 12


@dataclass(frozen=True, eq=False)
class Spectra:
    """Amplitude densities in `unit`: [channels, frequencies], and [times, bands] for their mean.

    `raw` is None where there is no cleaning, or where cleaning changes the unit.
    """

    names: list[str]
    unit: str
    frequencies: Array
    density: Array
    raw: Array | None
    over_time: Array
    span_s: tuple[float, float]

    def charts(self) -> list[Chart]:
        hertz, many = self.frequencies[1:], len(self.names) > 1
        which = f"{len(self.names)} channels" if many else self.names[0]
        series = []
        if many and len(self.names) <= _DRAWN_SINGLY:
            series.append(many_lines(hertz, self.density[:, 1:], "each channel", "faint"))
        elif many:
            series.append(many_lines(hertz, self.density[:, 1:].max(0), "loudest", "faint"))
        middle = np.median(self.density[:, 1:], axis=0)
        label = ", ".join(["cleaned"] * (self.raw is not None) + ["median"] * many)
        if self.raw is not None:
            before = np.median(self.raw[:, 1:], axis=0)
            series.append(Series(hertz, before, "raw" + ", median" * many, "cursor"))
        series.append(Series(hertz, middle, label))
        # A filter's stop band would take all the room.
        quietest = np.percentile(middle if self.raw is None else before, 10)
        floor = max(0.1 * quietest, 1e-7 * max(np.nanmax(one.y) for one in series))
        series = [replace(s, y=np.where(s.y < floor, np.nan, s.y)) for s in series]
        present = self.over_time[self.over_time > 0]
        top = float(np.percentile(present, 99.9)) if len(present) else 1.0
        bottom = max(float(np.percentile(present, 2)) if len(present) else 0, floor)
        start, stop = self.span_s
        box = start, 0.0, stop - start, float(hertz[-1])
        image = Image(self.over_time.T, box, (min(bottom, top / 3), top), self.unit)
        return [
            Chart(f"Spectrum of {which}", "Frequency (Hz)", self.unit, tuple(series), log="xy"),
            Chart(
                "Spectrogram" + ", RMS of the channels" * many,
                "Time (s)",
                "Frequency (Hz)",
                (),
                image=image,
            ),
        ]


def comparable(layout: Layout, rows: Array) -> Array:
    """Return those of the rows that can share a plot: good, of one unit, and magnetic if any is."""
    for wanted in (layout.pick(MEASURING), layout.pick(SIGNAL), rows):
        if len(found := np.intersect1d(rows, wanted)):
            break
    return found[max(layout.by_unit(found), key=len)]


def _windows(
    recording: Recording, pipeline: Pipeline, rows: Array, parts: list[tuple[int, int]], length: int
) -> Iterator[tuple[int, Array]]:
    """Yield the start of each half-overlapping window, and its raw and cleaned samples."""
    hop = length // 2
    step = hop * max(4, _PIECE_VALUES // len(recording.channels) // hop)
    for start, stop in parts:
        for first in range(start, stop - length + 1, step):
            span = first, min(stop, first + step + length - hop)
            both = np.array(
                [recording.read(*span)[rows], cleaned_span(recording, pipeline, *span)[rows]]
            )
            for at in range(0, min(step, both.shape[2] - length + 1), hop):
                yield first + at, both[:, :, at : at + length]


def find_spectra(
    recording: Recording,
    pipeline: Pipeline,
    rows: Array,
    span_s: tuple[float | None, float | None],
    window_s: float,
    progress: Progress,
) -> Spectra:
    """Return Welch's estimate. Windows with a gap in them are left out."""
    layout, rate, (start, stop) = (
        pipeline.layout,
        recording.sampling_rate_hz,
        recording.between(*span_s),
    )
    rows, conditions = comparable(layout, rows), recording.header.conditions
    parts = [(max(c.start, start), min(c.stop, stop)) for c in conditions] or [(start, stop)]
    length = max(16, min(round(window_s * rate), max(b - a for a, b in parts)))
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    bands = np.unique(np.arange(_ROWS) * len(frequencies) // _ROWS)
    columns = int(np.clip((stop - start - length) // (length // 2) + 1, 1, _COLUMNS))
    total, counts = np.zeros((2 * len(rows), len(frequencies))), np.zeros(columns)
    over_time = np.zeros((columns, len(bands)))
    for at, both in _windows(recording, pipeline, rows, parts, length):
        progress((at - start) / (stop - start))
        if np.isfinite(both[1]).all():
            power = power_spectrum(np.nan_to_num(both.reshape(-1, length)), rate, length / rate)[1]
            column = min(
                columns - 1, (at - start + length // 4) * columns // (stop - start - length // 2)
            )
            total += power
            over_time[column] += np.maximum.reduceat(power[len(rows) :].mean(0), bands)
            counts[column] += 1
    if not counts.any():
        raise IsofieldError(f"no {length / rate:g} s of that span are free of gaps")
    if not total.any():
        raise IsofieldError("these channels are flat, so they have no spectrum")
    unit, factor = display_unit(layout.channels[rows[0]].unit, layout.body)
    raw, density = np.split(factor * np.sqrt(total / counts.sum()), 2)
    same_unit = recording.channels[rows[0]].unit == layout.channels[rows[0]].unit
    return Spectra(
        [layout.channels[row].name for row in rows],
        f"{unit}/√Hz",
        frequencies,
        density,
        raw if pipeline.steps and same_unit else None,
        factor * np.sqrt(over_time / np.where(counts, counts, np.nan)[:, None]),
        (start / rate, stop / rate),
    )
