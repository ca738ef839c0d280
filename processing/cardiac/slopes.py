"""The measures of the derivative domain, for each channel of dB/dt or dV/dt."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.cardiac import domains
from isofield.processing.cardiac.analysis import CardiacAnalysis
from isofield.processing.cardiac.beats.average import AveragedBeat
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.types import Array

_CLEAR = 4.0
_SEGMENTS = {"p": "P", "pq": "PQ", "st": "ST", "t": "T", "tp": "TP"}


@dataclass(frozen=True, eq=False)
class SlopeMeasure:
    """`values` has one for each channel, NaN where it cannot be measured.

    `kind` is `rate` (the channel's unit), `area` (times a second), `bend` (over a second),
    `time` (seconds) or `ratio`.
    """

    label: str
    kind: str
    values: Array


def measure_slopes(analysis: CardiacAnalysis, st_shifts: Array | None) -> dict[str, SlopeMeasure]:
    """Measure the QRS slopes in the 8–45 Hz band, and all else on the wide-band average."""
    beat, waves, layout = analysis.cycle, analysis.waves, analysis.layout
    if beat is None or waves is None or not layout.is_derivative:
        return {}
    narrow = domains.in_band(beat, analysis.measuring.qrs_band_hz or domains.UNSHIELDED_BAND_HZ)
    noise = np.zeros(len(beat.values)) if narrow.noise is None else narrow.noise.std(1)
    qrs = narrow.between(waves.qrs_onset, waves.qrs_end)
    found = np.full((len(beat.values), 5), np.nan)
    for row in layout.pick((*MEASURING, "ecg") if analysis.magnetic_beat else ("ecg",)):
        found[row] = _qrs_slopes(qrs.values[row], beat.rate_hz, _CLEAR * noise[row])
    qr, rs, spacing, qr_area, rs_area = found.T
    measures = {
        "qr_peak": SlopeMeasure("QR slope peak", "rate", qr),
        "rs_peak": SlopeMeasure("RS slope peak", "rate", rs),
        "ratio": SlopeMeasure("QR / RS", "ratio", np.abs(qr / rs)),
        "spacing": SlopeMeasure("QR to RS", "time", spacing),
        "qr_area": SlopeMeasure("QR area", "area", qr_area),
        "rs_area": SlopeMeasure("RS area", "area", rs_area),
        "net_area": SlopeMeasure(
            "Net QRS area", "area", qr * np.nan if st_shifts is None else st_shifts.copy()
        ),
    }
    smooth = beat.changed(lambda v: scipy.ndimage.gaussian_filter1d(v, 0.004 * beat.rate_hz))
    next_p = None if waves.p_onset is None else waves.p_onset + analysis.interval_s
    spans = {
        "p": (waves.p_onset, waves.p_end),
        "pq": (waves.p_end, waves.qrs_onset),
        "st": (waves.qrs_end, waves.t_onset),
        "t": (waves.t_onset, waves.t_end),
        "tp": (waves.t_end, next_p),
    }
    for name, (start, stop) in spans.items():
        known = start is not None and stop is not None and "qrs" in analysis.intervals_s
        span = (start or 0.0, stop or 0.0) if known else (0.0, 0.0)
        measures |= _segment(name, beat.between(*span), smooth.between(*span), span[1] - span[0])
    for measure in measures.values():
        if not analysis.magnetic_beat:
            measure.values[layout.pick(MEASURING)] = np.nan
        measure.values[~domains.is_rate(layout)] = np.nan
    return measures


def _qrs_slopes(slope: Array, rate_hz: float, floor: float) -> list[float]:
    """Return the two slope peaks around the largest deflection, their spacing and their areas."""
    field = np.cumsum(slope)
    apex = int(np.abs(field).argmax())
    sign = np.sign(field[apex])
    rise = int((sign * slope[: apex + 1]).argmax())
    fall = apex + int((sign * slope[apex:]).argmin())
    if min(sign * slope[rise], -sign * slope[fall]) <= floor:
        return [np.nan] * 5
    lobes = np.cumsum(np.diff(np.sign(slope), prepend=0) != 0)
    areas = [slope[lobes == lobes[peak]].sum() / rate_hz for peak in (rise, fall)]
    return [slope[rise], slope[fall], (fall - rise) / rate_hz, *areas]


def _segment(
    name: str, part: AveragedBeat, smooth: AveragedBeat, width_s: float
) -> dict[str, SlopeMeasure]:
    height, width, bend, area = np.full((4, len(part.values)), np.nan)
    if len(part.times_s) > 3:
        extreme = np.nan_to_num(np.abs(smooth.values)).argmax(1)
        is_wave = name in ("p", "t")  # a segment's height is its level, and a wave's its peak
        height = smooth.values[np.arange(len(height)), extreme] if is_wave else part.values.mean(1)
        width, area = width_s + 0 * height, part.values.sum(1) / part.rate_hz
        centred = part.times_s - part.times_s.mean()
        bend = part.values @ centred / (centred @ centred)
    title = _SEGMENTS[name]
    return {
        f"{name}_height": SlopeMeasure(f"{title} height", "rate", height),
        f"{name}_width": SlopeMeasure(f"{title} width", "time", width),
        f"{name}_slope": SlopeMeasure(f"{title} slope", "bend", bend),
        f"{name}_area": SlopeMeasure(f"{title} area", "area", area),
    }
