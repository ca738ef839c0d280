"""From the beats of a recording to its measures."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from isofield.processing.cardiac.average import AveragedBeat
from isofield.processing.cardiac.tracker import Beats
from isofield.processing.cardiac.trigger import LOWEST_RATE_HZ, qrs_band
from isofield.processing.cardiac.waves import Waves, find_waves
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sources.forward import Conductor
from isofield.processing.sources.localiser import Instant, Localiser
from isofield.processing.types import Array

_FINE_RATE_HZ = 1000
_IRREGULAR = 0.12
"""Successive intervals that usually differ by this share leave QTc without a meaning."""


@dataclass(frozen=True, eq=False)
class Peak:
    time_s: float
    instant: Instant | None = None


@dataclass(eq=False)
class CardiacAnalysis:
    """The result for one recording. The average's time zero, and each beat's time, is at R.

    `snr` is the magnetic QRS over the noise left in the average, in the best channel.
    """

    layout: Layout
    times_s: Array
    trigger: str | None
    heart_rate_bpm: float | None = None
    average: AveragedBeat | None = None
    magnetic_beat: bool | None = None
    snr: float | None = None
    waves: Waves | None = None
    intervals_s: dict[str, float] = field(default_factory=dict)
    intervals_from: str | None = None
    peaks: dict[str, Peak] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def localiser_for(layout: Layout, conductor: Conductor | None = None) -> Localiser | None:
    """Return what maps this layout's fields, or None where it has no geometry."""
    return Localiser(layout, conductor) if len(layout.pick(MEASURING, placed=True)) else None


def analyse_beats(beats: Beats, layout: Layout, localiser: Localiser | None) -> CardiacAnalysis:
    result = CardiacAnalysis(layout, beats.times_s, beats.trigger)
    interval = _mean_interval(beats.intervals_s)
    result.heart_rate_bpm = 60 / interval if interval else None
    if beats.average is None:
        result.warnings.append(_why_no_average(beats, layout))
        return result

    beat = _finer(beats.average)
    magnetic, ecg = layout.pick(MEASURING), layout.pick(("ecg",))
    if len(magnetic):
        result.snr, result.magnetic_beat = _magnetic_qrs(beat, magnetic, beats.trigger)
    if result.magnetic_beat is False:
        subject = "channel shows" if len(magnetic) == 1 else "channels show"
        result.warnings.append(
            f"The magnetic {subject} no heartbeat: the average of {beat.count} ECG-triggered "
            "beats has no QRS above its noise. All times come from the ECG."
        )
    rows = magnetic if result.magnetic_beat else ecg
    waves = _waves(beat, layout, rows, interval or 1.0)
    beat = _on_baseline(beat, layout, waves)
    r, t = _peak_times(beat, layout, rows, waves)

    result.intervals_from = "magnetic" if result.magnetic_beat else "ecg"
    if result.magnetic_beat and len(ecg) and (not waves.qrs_is_sharp or waves.t_end is None):
        electric = _waves(beat, layout, ecg, interval or 1.0)
        if electric.qrs_is_sharp:
            waves, result.intervals_from = electric, "ecg"
            result.warnings.append(
                "The intervals come from the ECG: the magnetic beat is too noisy."
            )
    result.waves = _shifted(waves, -r)
    result.times_s = beats.times_s + r
    result.average = _cropped(replace(beat, times_s=beat.times_s - r), interval or 1.0)
    _measure_intervals(result, result.waves, beats.intervals_s, interval)
    result.peaks = {"r": Peak(0.0)} | ({} if t is None else {"t": Peak(t - r)})
    if t is None:
        result.warnings.append("No T peak: the T wave is too flat or too noisy.")
    if result.magnetic_beat:
        _localise(result, result.average, localiser)
    elif not len(magnetic):
        result.warnings.append("No map or dipole: the recording has no good magnetic channel.")
    return result


def _why_no_average(beats: Beats, layout: Layout) -> str:
    if len(beats.times_s):
        return "No beat was whole and regular enough to be averaged."
    if not len(layout.pick((*MEASURING, "ecg"))):
        return "No heartbeat found: the recording has no good magnetic or ECG channel."
    if layout.sampling_rate_hz < LOWEST_RATE_HZ:
        return f"No heartbeat found: that needs a sampling rate of {LOWEST_RATE_HZ:g} Hz or more."
    return "No heartbeat found: nothing repeats with a heart's rhythm clear of the noise."


def _mean_interval(intervals: Array) -> float | None:
    """Leave out the double intervals that a missed beat makes."""
    if not len(intervals):
        return None
    local = scipy.ndimage.median_filter(intervals, 15, mode="reflect")
    return float(intervals[intervals < 1.8 * np.maximum(local, np.median(intervals))].mean())


def _finer(beat: AveragedBeat) -> AveragedBeat:
    """Interpolate to about 1 kHz: a map turns by degrees in each millisecond around R."""
    factor = round(_FINE_RATE_HZ * (beat.times_s[1] - beat.times_s[0]))
    if factor < 2:
        return beat
    times = np.linspace(beat.times_s[0], beat.times_s[-1], factor * (len(beat.times_s) - 1) + 1)

    def finer(values: Array) -> Array:
        spline = scipy.interpolate.CubicSpline(beat.times_s, np.nan_to_num(values), axis=1)
        return spline(times) + 0 * values[:, :1]

    noise = None if beat.noise is None else finer(beat.noise)
    return AveragedBeat(times, finer(beat.values), noise, beat.count)


def _magnetic_qrs(
    beat: AveragedBeat, rows: Array, trigger: str | None
) -> tuple[float | None, bool]:
    """Return the QRS's height over the remaining noise, and whether that is more than chance."""
    rate = 1 / (beat.times_s[1] - beat.times_s[0])
    qrs = np.abs(beat.times_s) < 0.05
    band = qrs_band(beat.values[rows], rate)
    beside = band[:, np.abs(beat.times_s) > 0.13]
    noise = beside if beat.noise is None else qrs_band(beat.noise[rows], rate)
    floor = np.sqrt((noise**2).mean(1)) + 1e-9 * np.abs(band).max() + 1e-100
    ratio = np.sqrt((band[:, qrs] ** 2).mean(1)) / floor
    # Over all channels a beat adds up and chance does not; the best one alone needs more.
    clear = ratio.max() > 3 + 0.3 * np.log(len(rows)) or np.sqrt((ratio**2).mean()) > 2.8
    snr = None if beat.noise is None else float((np.abs(band[:, qrs]).max(1) / floor).max())
    return snr, bool(clear or trigger == "magnetic")


def _comparable(values: Array, layout: Layout, rows: Array) -> Array:
    return values[rows] / layout.equal_noise(rows)[:, None]


def _integral(slopes: Array) -> Array:
    return np.cumsum(slopes - np.median(slopes, axis=1, keepdims=True), axis=1) - slopes / 2


def _as_field(values: Array, layout: Layout, rows: Array) -> Array:
    """Return the rows as B or V. An average, unlike the stream, is quiet enough to integrate."""
    picked = _comparable(values, layout, rows)
    return _integral(picked) if layout.channels[rows[0]].unit.endswith("/s") else picked


def _waves(beat: AveragedBeat, layout: Layout, rows: Array, interval_s: float) -> Waves:
    noise = None if beat.noise is None else _as_field(beat.noise, layout, rows)
    return find_waves(beat.times_s, _as_field(beat.values, layout, rows), noise, interval_s)


def _before_qrs(times_s: Array, waves: Waves) -> Array:
    return np.abs(times_s - max(waves.qrs_onset - 0.012, times_s[0])) <= 0.01


def _on_baseline(beat: AveragedBeat, layout: Layout, waves: Waves) -> AveragedBeat:
    """Zero B and the ECG just before the QRS. A rate of change is zero for most of the beat."""
    slopes = np.array([channel.unit.endswith("/s") for channel in layout.channels])
    level = beat.values[:, _before_qrs(beat.times_s, waves)].mean(1)
    level[slopes] = np.median(beat.values[slopes], axis=1)
    return replace(beat, values=beat.values - level[:, None])


def _peak_times(
    beat: AveragedBeat, layout: Layout, rows: Array, waves: Waves
) -> tuple[float, float | None]:
    """Return the times of R and T; for dB/dt, those of the steepest rise towards each."""
    times, values = beat.times_s, _comparable(beat.values, layout, rows)
    whole = _as_field(beat.values, layout, rows)
    whole = whole - whole[:, _before_qrs(times, waves)].mean(1, keepdims=True)

    def greatest(size: Array, start: float, stop: float) -> float:
        return float(times[np.where((times >= start) & (times <= stop), size, -np.inf).argmax()])

    r = greatest(np.linalg.norm(whole, axis=0), waves.qrs_onset, waves.qrs_end)
    if not layout.channels[rows[0]].unit.endswith("/s"):
        return r, waves.t_peak
    rising = (values * whole[:, times == r]).sum(0) > 0
    r = greatest(np.linalg.norm(values, axis=0) * rising, waves.qrs_onset, r)
    if waves.t_peak is None:
        return r, None
    smooth = scipy.ndimage.gaussian_filter1d(values, 0.008 / (times[1] - times[0]))
    toward_t = (smooth * whole[:, times == waves.t_peak]).sum(0)
    return r, greatest(toward_t, min(waves.qrs_end + 0.03, waves.t_peak), waves.t_peak)


def _shifted(waves: Waves, by_s: float) -> Waves:
    times = {key: value for key, value in vars(waves).items() if isinstance(value, float)}
    moved: dict[str, Any] = {key: value + by_s for key, value in times.items()}
    return replace(waves, **moved)


def _cropped(beat: AveragedBeat, interval_s: float) -> AveragedBeat:
    """Keep this beat's own cycle, without its neighbours' waves."""
    before = min(0.35, 0.4 * interval_s)
    kept = (beat.times_s >= -before) & (beat.times_s <= max(0.3, min(0.65, 0.72 * interval_s)))
    noise = None if beat.noise is None else beat.noise[:, kept]
    return AveragedBeat(beat.times_s[kept], beat.values[:, kept], noise, beat.count)


def _measure_intervals(
    result: CardiacAnalysis, waves: Waves, intervals: Array, interval: float | None
) -> None:
    if not waves.qrs_is_sharp:
        result.warnings.append("No intervals: the edges of the QRS complex are lost in noise.")
        return
    result.intervals_s["qrs"] = waves.qrs_end - waves.qrs_onset
    if waves.p_onset is None:
        result.warnings.append("No PQ interval: no P wave stands clear of the noise.")
    else:
        result.intervals_s["pq"] = waves.qrs_onset - waves.p_onset
    if waves.t_end is None:
        result.warnings.append("No QT interval: the end of the T wave cannot be found.")
        return
    qt = result.intervals_s["qt"] = waves.t_end - waves.qrs_onset
    if interval is None:
        result.warnings.append("No QTc: there is no unbroken interval between two beats.")
    elif len(intervals) > 3 and np.median(np.abs(np.diff(intervals))) > _IRREGULAR * interval:
        result.warnings.append("No QTc: the rhythm is irregular.")
    else:
        result.intervals_s["qtc_bazett"] = qt / interval ** (1 / 2)
        result.intervals_s["qtc_fridericia"] = qt / interval ** (1 / 3)


def field_at(beat: AveragedBeat, time_s: float) -> Array:
    return beat.values[:, np.argmin(np.abs(beat.times_s - time_s))]


def _localise(result: CardiacAnalysis, beat: AveragedBeat, localiser: Localiser | None) -> None:
    if localiser is None:
        result.warnings.append("No map or dipole: the recording has no sensor geometry.")
        return
    if result.layout.body != "chest":
        result.warnings.append("No map or dipole: these sensors are around a head, not a chest.")
        return
    reasons: dict[str, list[str]] = {}
    for name, peak in result.peaks.items():
        instant = localiser.at(field_at(beat, peak.time_s))
        result.peaks[name] = Peak(peak.time_s, instant)
        if instant.map is not None and not instant.map.has_both_poles:
            why = "No map angle, pole distance or pole ratio at {}: a pole lies beyond the array."
            reasons.setdefault(why, []).append(name.upper())
        if instant.reason:
            missing = " or ".join(k for k in ("map", "dipole") if getattr(instant, k) is None)
            reasons.setdefault(f"No {missing} at {{}}: {instant.reason}.", []).append(name.upper())
    result.warnings += [text.format(" or ".join(names)) for text, names in reasons.items()]
    if not result.layout.channels[localiser.model.rows[0]].unit.startswith("T"):
        result.warnings.append("No dipole moment: the unit of the magnetic channels is unknown.")
