"""Power against the baseline, and inter-trial coherence, by condition."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.responses.evoked import BEFORE_THE_STIMULUS, Epoching, natural_order
from isofield.processing.responses.wavelets import WaveletSums
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.settings import make_settings, option
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.header import Header
from isofield.recordings.recording import Recording
from isofield.workflows.evoked.settings import AverageSettings
from isofield.workflows.evoked.trials import Trials
from isofield.workflows.files.cleaning import default_steps
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result, rounded

_MOST_FREQUENCIES, _MOST_TIMES = 40, 100
_FEWEST_CYCLES, _CYCLES_PER_HZ = 3.0, 0.25
"""From 12 Hz up, the wavelets then have a standard deviation of 40 ms and 4 Hz."""
_REACH = 3.0
"""In standard deviations of a wavelet: beyond it, the wavelet has no weight to speak of."""
_SMEAR = 2.0
"""Within this many of them, a stimulus or an epoch's end leaks into the estimate."""
_PATCH_MS, _PATCH_SHARE = 50.0, 0.15
"""The reach of the default patch around the peak, in time and as a share of its frequency."""
_FEWEST_TRIALS = 10

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class TimeFrequencySettings(AverageSettings):
    hz: Span = option((6.0, 40.0), "Frequencies", help="the lowest and the highest", metavar="A,B")
    cycles: float | None = option(
        None, "Cycles", help="of each wavelet; by default 3, and more from 12 Hz up", metavar="N"
    )
    channels: tuple[str, ...] = option(
        (), "Channels", help="those to average; by default all magnetic ones", metavar="NAME,…"
    )
    patch_ms: Span | None = option(
        None, "Patch", help="the times to map; by default around the peak", metavar="A,B"
    )
    patch_hz: Span | None = option(None, "Patch", help="the frequencies to map", metavar="A,B")


@dataclass(frozen=True, eq=False)
class Patch(Result):
    """Each channel's mean over some times and frequencies."""

    ms: Span
    hz: Span
    change_db: float | None
    coherence: float | None
    """Both are means over the chosen channels."""
    strongest_channel: str
    changes_db: Array = field(repr=False, metadata=BEHIND)
    coherences: Array = field(repr=False, metadata=BEHIND)
    """Both have a value for each channel, and NaN where there is none."""


@dataclass(frozen=True, eq=False)
class Oscillations(Result):
    """One condition. Its peak is the largest rise or fall of power after the stimulus."""

    name: str
    trials: int
    peak_ms: float
    peak_hz: float
    peak_db: float
    patch: Patch
    ratios: Array = field(repr=False, metadata=BEHIND)
    """[channels, frequencies, times] of power over the baseline's."""
    coherence: Array = field(repr=False, metadata=BEHIND)
    """The same shape, from 0 to 1."""


@dataclass(frozen=True, eq=False)
class TimeFrequency(Result):
    """Power against the baseline, and inter-trial coherence, for each condition."""

    file: str
    simulated: bool
    steps: tuple[str, ...]
    frequencies_hz: tuple[float, ...]
    times_ms: tuple[float, ...]
    conditions: tuple[Oscillations, ...]
    warnings: tuple[str, ...]
    rows: Array = field(repr=False, metadata=BEHIND)
    """The channels that are averaged."""
    header: Header = field(repr=False, metadata=BEHIND)

    def patch(self, condition: Oscillations, ms: Span, hz: Span) -> Patch:
        """Return another patch of a condition."""
        axes = _Axes(np.array(self.times_ms), np.array(self.frequencies_hz))
        return axes.patch(
            condition.ratios, condition.coherence, self.rows, self.header.layout, ms, hz
        )


@dataclass(frozen=True, eq=False)
class _Axes:
    times_ms: Array
    frequencies_hz: Array

    def patch(
        self, ratios: Array, coherence: Array, rows: Array, layout: Layout, ms: Span, hz: Span
    ) -> Patch:
        cells = np.ix_(_within(self.frequencies_hz, hz, "Hz"), _within(self.times_ms, ms, "ms"))
        known = np.isfinite(ratios[rows[0]][cells])
        if not known.any():
            raise IsofieldError("that patch lies too near the epochs' ends for its frequencies")
        ratio, locked = (
            one[:, cells[0], cells[1]][:, known].mean(1) for one in (ratios, coherence)
        )
        changes = 10 * np.log10(ratio)
        return Patch(
            rounded(np.clip(ms, *self.times_ms[[0, -1]]), 1),
            rounded(np.clip(hz, *self.frequencies_hz[[0, -1]]), 2),
            rounded(10 * np.log10(ratio[rows].mean()), 2),
            rounded(float(locked[rows].mean()), 3),
            layout.names[rows[np.abs(changes[rows]).argmax()]],
            changes,
            locked,
        )

    def oscillations(
        self,
        name: str,
        trials: int,
        arrays: tuple[Array, Array],
        rows: Array,
        layout: Layout,
        settings: TimeFrequencySettings,
    ) -> Oscillations:
        change = 10 * np.log10(arrays[0][rows].mean(0, dtype=float))
        sizes = np.nan_to_num(np.abs(change)) * (self.times_ms >= min(0, self.times_ms[-1]))
        at = np.unravel_index(sizes.argmax(), sizes.shape)
        hz, ms = float(self.frequencies_hz[at[0]]), float(self.times_ms[at[1]])
        patch = self.patch(
            *arrays,
            rows,
            layout,
            settings.patch_ms or (ms - _PATCH_MS, ms + _PATCH_MS),
            settings.patch_hz or (hz * (1 - _PATCH_SHARE), hz * (1 + _PATCH_SHARE)),
        )
        peak = round(ms, 1), round(hz, 2), rounded(change[at], 2)
        return Oscillations(name, trials, *peak, patch, *arrays)


def _within(axis: Array, span: Span, unit: str) -> Array:
    """Return the indices in a span, or the nearest one where the span falls between two."""
    if span[0] > span[1] or span[0] > axis[-1] or span[1] < axis[0]:
        raise IsofieldError(
            f"the patch from {span[0]:g} to {span[1]:g} {unit} does not meet "
            f"{axis[0]:g} to {axis[-1]:g} {unit}"
        )
    inside = np.flatnonzero((axis >= span[0] - 1e-6) & (axis <= span[1] + 1e-6))
    return inside if len(inside) else np.array([np.abs(axis - np.mean(span)).argmin()])


def _wavelets(settings: TimeFrequencySettings, rate_hz: float) -> tuple[Array, list[Array], Array]:
    """Return the frequencies, their wavelets, and each one's standard deviation in seconds."""
    from mne.time_frequency import morlet

    low, high = settings.hz
    if not 0.5 <= low < high < rate_hz / 2:
        raise IsofieldError(
            f"hz must rise from 0.5 or more to below {rate_hz / 2:g}, half the rate"
        )
    if settings.cycles is not None and not 1 <= settings.cycles <= 30:
        raise IsofieldError(f"cycles is {settings.cycles:g}, but must be from 1 to 30")
    count = int(np.clip(round(high - low) + 1, 5, _MOST_FREQUENCIES))
    frequencies = np.linspace(low, high, count)
    cycles = settings.cycles or np.maximum(_FEWEST_CYCLES, _CYCLES_PER_HZ * frequencies)
    wavelets = morlet(rate_hz, frequencies, cycles, zero_mean=True)
    return frequencies, wavelets, cycles / (2 * np.pi * frequencies)


def _baselines(times_s: Array, widths_s: Array, known: Array, epoching: Epoching) -> Array:
    """Return which [frequencies, times] are baseline. By default it stops short of the smear."""
    quiet = known & epoching.quiet(times_s)
    if epoching.baseline_s not in (None, BEFORE_THE_STIMULUS):
        return quiet
    early = quiet & (times_s <= -_SMEAR * widths_s[:, None])
    return np.where(early.any(1, keepdims=True), early, quiet)


@keywords_of(TimeFrequencySettings)
def time_frequency(
    recording: Recording, *, progress: Progress = no_progress, **options: Any
) -> TimeFrequency:
    """Measure how each condition's single trials change in power, and how alike their phases are.

    Continuous data that are not cleaned yet go through `auto`.
    """
    settings = make_settings(TimeFrequencySettings, options)
    pipeline = settings.fitted(recording, default_steps(recording))
    layout, rate = pipeline.layout, recording.sampling_rate_hz
    try:
        frequencies, wavelets, widths_s = _wavelets(settings, rate)
        trials = Trials(recording, pipeline, settings.epoching, _REACH * widths_s.max())
        measured = layout.pick((*MEASURING, "eeg"))
        sums, counts, every = None, Counter[str](), 1
        for name, trial in trials.each(progress):
            if sums is None:
                every = -(-len(trials.times_s) // _MOST_TIMES)
                kept = slice(trials.margin, trials.margin + len(trials.times_s), every)
                sums = WaveletSums(wavelets, trial.shape[1], kept)
            sums.add(name, np.nan_to_num(trial[measured]))
            counts[name] += 1
        assert sums is not None
        times_s = trials.times_s[::every]
        room_s = (
            np.minimum(times_s - times_s[0], trials.times_s[-1] - times_s) + trials.margin / rate
        )
        known = room_s >= _SMEAR * widths_s[:, None]
        quiet = _baselines(times_s, widths_s, known, settings.epoching)
        if not quiet.any():
            raise IsofieldError(
                "the epochs have no baseline that is long enough for these wavelets"
            )
        arrays = {
            name: _against_baseline(sums, name, count, quiet, known, measured, layout)
            for name, count in counts.items()
        }
        rows = _chosen_rows(layout, settings.channels, [ratios for ratios, _ in arrays.values()])
        axes = _Axes(1e3 * times_s, frequencies)
        conditions = tuple(
            axes.oscillations(name, counts[name], arrays[name], rows, layout, settings)
            for name in sorted(counts, key=natural_order)
        )
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    warnings = [*recording.warnings, *trials.warnings]
    if not quiet.any(1).all():
        lowest = frequencies[quiet.any(1)][0]
        warnings.append(f"below {lowest:g} Hz the baseline is too short, so no power is given")
    if (fewest := min(counts.values())) < _FEWEST_TRIALS:
        warnings.append(
            f"with {fewest} trials, chance alone gives a coherence of {0.89 / fewest**0.5:.1f}"
        )
    if settings.hz[1] > (layout.low_pass_hz or np.inf) or settings.hz[0] < (
        layout.high_pass_hz or 0
    ):
        warnings.append("some of these frequencies lie outside the band that the filters pass")
    return TimeFrequency(
        str(recording.opened_as),
        recording.header.is_simulated,
        tuple(pipeline.steps),
        rounded(frequencies, 3),
        rounded(times_s, 3, 1e3),
        conditions,
        tuple(warnings),
        rows,
        Header.in_si(layout, metadata=recording.header.metadata),
    )


def _against_baseline(
    sums: WaveletSums,
    name: str,
    count: int,
    quiet: Array,
    known: Array,
    rows: Array,
    layout: Layout,
) -> tuple[Array, Array]:
    power = sums.power.pop(name)
    baseline = (power * quiet).sum(2, keepdims=True) / np.maximum(quiet.sum(1), 1)[:, None]
    ratios, coherence = np.full((2, len(layout.channels), *known.shape), np.nan, np.float32)
    ratios[rows] = np.where(known & (power > 0), power, np.nan) / np.where(
        baseline > 0, baseline, np.nan
    )
    coherence[rows] = np.where(known, np.abs(sums.phases.pop(name)) / count, np.nan)
    return ratios, coherence


def _chosen_rows(layout: Layout, names: tuple[str, ...], ratios: list[Array]) -> Array:
    """Return the named channels, or else the magnetic ones, or else the EEG: those with values."""
    usable = np.flatnonzero(np.all([np.isfinite(one).any((1, 2)) for one in ratios], axis=0))
    choices = [layout.rows_named(names)] if names else [layout.pick(MEASURING), usable]
    for choice in choices:
        if len(rows := np.intersect1d(choice, usable)):
            return rows
    raise IsofieldError("none of these channels is a good magnetic or EEG channel with a signal")
