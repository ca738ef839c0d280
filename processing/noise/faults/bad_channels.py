"""Channels that measure nothing, or nothing but their own noise."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.noise.faults.covariance import leave_one_out_residual
from isofield.processing.sensors.layout import MAGNETIC, Channel, Layout
from isofield.processing.signals.spectrum import mains_share, power_spectrum
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

FEWEST_TO_COMPARE = 5
"""Fewer channels cannot predict each other, nor say what noise is usual."""
_NOISIER = 8.0
"""Times the upper quartile of the channels' own noise. Working sensors differ by two or three."""
_UNEXPLAINED = 0.005
"""A channel whose own noise is under this share of what it reads is merely near a source."""
_QUIETER = 1e-3
"""A channel whose whole range is under this share of the usual noise measures nothing."""
_AT_THE_RAIL = 0.02
"""The share of samples at one extreme. A noisy signal reaches its extreme once."""
_FEWEST_AT_THE_RAIL = 5
_FEWEST_VISITS, _PILED_UP = 3, 3.0
"""Peaks that are only just clipped come to the rail so often, and stay so many times as long as
at the two values next to it."""
_COARSE_VALUES = 20
"""A converter that gives no more values than this repeats its extremes without clipping."""
_MOSTLY_MAINS = 0.7
"""Above this share of its power in the mains lines, the cure is a cable and not a new sensor."""
_TONE_REACH_HZ, _RINGING_S = 12.0, 0.4
"""A movement spreads a coil's tone this far, and a filter that stops it rings this long."""
_FEWEST_SAMPLES = 20
_MOST_SAMPLES = 5000
_COMPARED_SAMPLES = 2000
"""Enough for the covariance of the largest array, and quick enough for the live view."""


class Fault(StrEnum):
    """Why a channel is not good."""

    FLAT = "flat"
    SATURATED = "saturated"
    NOISY = "noisy"
    MAINS = "mains"


def _is_clipped(signal: Array) -> bool:
    values, counts = np.unique(signal[:: 1 + len(signal) // _MOST_SAMPLES], return_counts=True)
    # A coarse converter also repeats its extremes, but it has few values between them.
    if len(values) <= _COARSE_VALUES:
        return False
    for rail, beside in ((signal.min(), counts[1:3]), (signal.max(), counts[-3:-1])):
        at_rail = signal == rail
        share, visits = at_rail.mean(), (at_rail[1:] & ~at_rail[:-1]).sum()
        piles_up = share > _PILED_UP * beside.sum() / counts.sum() and visits >= _FEWEST_VISITS
        if at_rail.sum() > _FEWEST_AT_THE_RAIL and (share > _AT_THE_RAIL or piles_up):
            return True
    return False


def is_saturated(sample: Array) -> Array:
    """Flag channels that dwell at their least or greatest value, as a clipped signal does."""
    rails = sample.min(1, keepdims=True), sample.max(1, keepdims=True)
    flags = np.maximum(*((sample == rail).sum(1, np.int32) for rail in rails)) > _FEWEST_AT_THE_RAIL
    for row in np.flatnonzero(flags):
        flags[row] = _is_clipped(sample[row])
    return np.asarray(flags)


def find_bad_channels(sample: Array, layout: Layout) -> dict[int, Fault]:
    """Return the fault of each channel that is marked good and is not."""
    bad: dict[int, Fault] = {}
    rows = layout.pick((*MAGNETIC, "ecg"))
    if sample.shape[1] < _FEWEST_SAMPLES:
        return bad
    for group in (rows[members] for members in layout.by_unit(rows)):
        signals = sample[group, -_MOST_SAMPLES:]
        span = np.ptp(signals, axis=1)
        span[span == 0] = np.ptp(sample[group[span == 0]], axis=1)
        if not span.any():
            continue  # nothing tells these apart; the signal may begin later
        flat = span == 0
        if layout.channels[group[0]].kind in MAGNETIC:
            if (clipped := is_saturated(signals)).sum() < len(group) / 2:
                bad |= dict.fromkeys(group[clipped].tolist(), Fault.SATURATED)
            live = ~flat & ~clipped
            if FEWEST_TO_COMPARE <= live.sum() < sample.shape[1] / 1.5:
                coils = np.array([_coil_of(layout.channels[row]) for row in group[live]])
                faults = _lone_noise(signals[live, -_COMPARED_SAMPLES:], span[live], coils, layout)
                bad |= {int(group[live][index]): fault for index, fault in faults.items()}
        bad |= dict.fromkeys(group[flat].tolist(), Fault.FLAT)
    return dict(sorted(bad.items()))


def _coil_of(channel: Channel) -> str:
    return channel.sensor.coil if channel.sensor else ""


def _usual_noise(noise: Array, coils: Array) -> Array:
    """Return the median and the upper quartile of the noise in each channel's own type of coil.

    They are NaN where there are too few of a type. A channel of unknown type is compared with all.
    """
    usual = np.full((2, len(noise)), np.nan)
    for coil in set(coils.tolist()):
        peers = noise[coils == coil] if coil else noise
        if len(peers) >= FEWEST_TO_COMPARE:
            usual[:, coils == coil] = np.percentile(peers, [50, 75])[:, None]
    return usual


def _without_tones(signals: Array, layout: Layout) -> Array:
    """A coil on the subject that moves stirs its nearest sensor alone, as a fault would."""
    rate = layout.sampling_rate_hz
    bands = [(c.hz - _TONE_REACH_HZ, c.hz + _TONE_REACH_HZ) for c in layout.subject_coils]
    bands = [band for band in bands if band[0] > 0 and band[1] < rate / 2]
    ringing = round(_RINGING_S * rate)
    if not bands or signals.shape[1] < 2 * ringing:
        return signals
    stops = [scipy.signal.butter(4, band, "bandstop", output="sos", fs=rate) for band in bands]
    return np.asarray(scipy.signal.sosfilt(np.vstack(stops), signals - signals[:, :1])[:, ringing:])


def _lone_noise(signals: Array, span: Array, coils: Array, layout: Layout) -> dict[int, Fault]:
    """What the other channels share is a field, however strong. The rest is the sensor's own."""
    steps = np.diff(_without_tones(signals, layout))
    residual = leave_one_out_residual(steps @ steps.T)
    thinned = steps[:, :: 1 + steps.shape[1] // 500]
    # Medians, so that a channel is not given up for a few spikes or jumps.
    noise, size = (np.median(np.abs(x), axis=1) for x in (residual @ thinned, thinned))
    usual, high = _usual_noise(noise, coils)
    faults = dict.fromkeys(np.flatnonzero(span < _QUIETER * usual).tolist(), Fault.FLAT)
    for index in np.flatnonzero((noise > _NOISIER * high) & (noise > _UNEXPLAINED * size)).tolist():
        spectrum = power_spectrum(residual[[index]] @ steps, layout.sampling_rate_hz, 1.0)
        faults[index] = (
            Fault.MAINS if mains_share(*spectrum, layout)[0] > _MOSTLY_MAINS else Fault.NOISY
        )
    return faults


@dataclass(frozen=True)
class BadChannelsSettings:
    names: tuple[str, ...] = ()
    detect: str = "yes"


class BadChannels(Step):
    """Marks the named channels bad, and those that it finds flat, saturated or noisy."""

    name = "bad-channels"
    Settings = BadChannelsSettings

    def prepare(self) -> None:
        if self.settings.detect not in ("yes", "no"):
            raise IsofieldError("detect must be yes or no")
        self.output = self.layout.with_bad(self.layout.rows_named(self.settings.names))
        self.learning_s = 2.0 if self.settings.detect == "yes" else 0.0

    def members(self) -> list[Step]:
        return []

    def fit(self, sample: Array) -> None:
        if bad := find_bad_channels(sample, self.output):
            names = (f"{self.output.names[row]} ({reason})" for row, reason in bad.items())
            self.note = f"bad channels: {name_some(names, 8)}"
            self.output = self.output.with_bad(bad)
