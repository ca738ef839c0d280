"""The spectrum and the spectrogram of some channels, before and after cleaning."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.groups import chosen_rows
from isofield.processing.sensors.layout import MEASURING, SIGNAL, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.settings import make_settings, option
from isofield.processing.signals.spectrum import power_spectrum
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning.running import cleaned_span
from isofield.recordings.recording import Recording
from isofield.workflows.files.cleaning import CleaningSettings
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result

_COLUMNS, _ROWS = 600, 1000
"""The spectrogram needs no more than a screen can show."""
_PIECE_VALUES = 4_000_000
"""Bounds the memory, and keeps the cleaning's run-in a small share of each piece."""


@dataclass(frozen=True, eq=False)
class SpanSettings(CleaningSettings):
    channels: tuple[str, ...] = option(
        (), "Channels", help="channels, or groups such as grad or left", metavar="A,B"
    )
    from_s: float | None = option(None, "From", help="the span's start", metavar="S")
    to_s: float | None = option(None, "To", help="the span's end", metavar="S")


@dataclass(frozen=True, eq=False)
class SpectrumSettings(SpanSettings):
    window_s: float = option(2.0, "Window", help="the length of one window", metavar="S")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window_s <= 0:
            raise IsofieldError(f"the window must be above zero, not {self.window_s:g} s")


@dataclass(frozen=True, eq=False)
class Spectra(Result):
    """Amplitude spectral densities."""

    file: str
    channels: tuple[str, ...]
    unit: str
    """Such as `fT/√Hz`."""
    frequencies_hz: tuple[float, ...]
    median_density: tuple[float, ...]
    steps: tuple[str, ...]
    warnings: tuple[str, ...]
    density: Array = field(repr=False, metadata=BEHIND)
    """[channels, frequencies], in `unit`."""
    raw: Array | None = field(repr=False, metadata=BEHIND)
    """The same before cleaning. None where there is no cleaning, or it changes the unit."""
    over_time: Array = field(repr=False, metadata=BEHIND)
    span_s: tuple[float, float] = field(metadata=BEHIND)
    simulated: bool = field(metadata=BEHIND)

    @property
    def frequencies(self) -> Array:
        return np.array(self.frequencies_hz)


@keywords_of(SpectrumSettings)
def spectrum(recording: Recording, *, progress: Progress = no_progress, **options: Any) -> Spectra:
    """Return Welch's spectrum of the good channels of one unit. By default nothing is cleaned."""
    settings = make_settings(SpectrumSettings, options)
    pipeline, span_s = settings.fitted(recording), (settings.from_s, settings.to_s)
    try:
        rows = chosen_rows(pipeline.layout, list(settings.channels))
        return find_spectra(recording, pipeline, rows, span_s, settings.window_s, progress)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None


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
        file=str(recording.opened_as),
        channels=tuple(layout.channels[row].name for row in rows),
        unit=f"{unit}/√Hz",
        frequencies_hz=tuple(frequencies.tolist()),
        median_density=tuple(np.median(density, axis=0).tolist()),
        steps=tuple(pipeline.steps),
        warnings=tuple(recording.warnings),
        density=density,
        raw=raw if pipeline.steps and same_unit else None,
        over_time=factor * np.sqrt(over_time / np.where(counts, counts, np.nan)[:, None]),
        span_s=(start / rate, stop / rate),
        simulated=recording.header.is_simulated,
    )
