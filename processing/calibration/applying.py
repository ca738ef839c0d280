"""Put a calibration on a layout, and the `calibration` step, which does the rest to the samples."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.filters.base import Filter
from isofield.processing.sensors.calibration import Calibration, Trim, trimmed
from isofield.processing.sensors.layout import SIGNAL, Layout
from isofield.processing.signals.streams import Convolver, Stream
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

_HALF_TAPS = 24
"""Shifts by a fraction of a sample, with a flat gain nearly up to half the rate."""
_KAISER_BETA = 8
"""The window on that filter, which keeps its ripple near −80 dB."""
_EDITED = 1e-5
"""Metres, or radians: more than a table's rounding."""
_LIVE_REACH_S = 0.025
"""Leaves most of the live view's delay to the other steps."""


def trim_of(layout: Layout, name: str) -> Trim:
    return layout.calibration.channels.get(name, Trim()) if layout.calibration else Trim()


def calibrated(layout: Layout, calibration: Calibration) -> tuple[Layout, Array]:
    """Return the layout with this calibration in place of its own, and each channel's factor."""
    if absent := [name for name in calibration.channels if name not in layout.names]:
        raise IsofieldError(
            f"the calibration of {calibration.array} is for another array: "
            f"this one has no channel {name_some(absent)}"
        )
    channels, factors, trims = [], [], {}
    for channel in layout.channels:
        earlier = trim_of(layout, channel.name)
        trim = calibration.channels.get(channel.name, Trim())
        # A pose cannot be taken back, and the samples may be in tesla by now.
        in_tesla = channel.unit.startswith("T") and earlier.tesla_per_volt is None
        volts = None if in_tesla else trim.tesla_per_volt or earlier.tesla_per_volt
        position, direction = trim.position or earlier.position, trim.direction or earlier.direction
        trim = replace(trim, tesla_per_volt=volts, position=position, direction=direction)
        if trim != Trim():
            trims[channel.name] = trim
        channels.append(
            replace(
                channel,
                unit="T" if volts and not channel.unit.startswith("T") else channel.unit,
                bad=channel.rebuilt or trim.bad or (channel.bad and not earlier.bad),
                sensor=channel.sensor and trimmed(channel.sensor, trim, earlier),
            )
        )
        factors.append(trim.factor / earlier.factor)
    carried = replace(calibration, channels=trims, complete=False)
    return replace(layout, channels=tuple(channels), calibration=carried), np.array(factors)


def moved_since(layout: Layout, calibration: Calibration) -> list[str]:
    """Return the channels of an uncalibrated layout whose nominal pose has been edited since."""
    return [
        channel.name
        for channel in layout.channels
        if channel.sensor is not None
        and layout.calibration is None
        and (then := calibration.nominal.get(channel.name))
        and not np.allclose([channel.sensor.position, channel.sensor.normal], then, atol=_EDITED)
    ]


@dataclass(frozen=True)
class CalibrationSettings:
    file: str | None = None


class Calibrate(Filter):
    """Applies a calibration `file`, or an array's current one, in place of the recording's own.

    With no file, it removes the offsets and delays of the recording's own.
    """

    name = "calibration"
    transforms = True
    Settings = CalibrationSettings
    treats_channels_alike = False
    _half_taps = _HALF_TAPS

    def prepare(self) -> None:
        before = layout = self.layout
        self._factors = np.ones(len(layout.channels))
        if self.settings.file:
            if layout.operator is not None:
                raise IsofieldError(
                    "these channels have been mixed by a projection; calibrate first"
                )
            layout, self._factors = calibrated(layout, self.files.calibration(self.settings.file))
        if layout.calibration is None:
            raise IsofieldError("the recording has no calibration; name one with file=")
        done = before.calibration is not None and before.calibration.complete
        new, old = (
            np.array(
                [(t.offset, t.delay_s) for t in (trim_of(which, name) for name in which.names)]
            ).T
            for which in (layout, before)
        )
        self._offsets = new[0] - done * old[0] * self._factors
        self._delays = (new[1] - done * old[1])[
            layout.pick(SIGNAL, bad=True)
        ] * layout.sampling_rate_hz
        if np.abs(self._delays).max(initial=0) > _HALF_TAPS / 2:
            raise IsofieldError(f"a delay of over {_HALF_TAPS // 2} samples cannot be removed")
        self.output = replace(layout, calibration=replace(layout.calibration, complete=True))
        self.note = f"calibration: {layout.calibration.array}, of {layout.calibration.date[:10]}"
        self.ready()

    def streams(self) -> list[Stream]:
        lags = np.arange(-self._half_taps, self._half_taps + 1) + self._delays[:, None]
        ellipse = np.sqrt(np.maximum(0, 1 - (lags / (self._half_taps + 1)) ** 2))
        window = np.i0(_KAISER_BETA * ellipse)
        kernels = np.sinc(lags) * window
        return [Convolver(kernels / kernels.sum(1, keepdims=True))]

    def causal(self) -> Step:
        needed = int(np.abs(self._delays).max(initial=0)) + 2
        reach = int(_LIVE_REACH_S * self.layout.sampling_rate_hz)
        twin = copy.copy(self)
        vars(twin).update(_half_taps=min(max(reach, needed), _HALF_TAPS))
        twin.ready()
        return Filter.causal(twin)

    def _scaled(self, block: Array) -> Array:
        return block * self._factors[:, None] - self._offsets[:, None]

    def process(self, block: Array) -> Array:
        block = self._scaled(block)
        return super().process(block) if self._delays.any() else block

    def ready(self) -> None:
        super().ready()
        if not self._delays.any():
            self.latency_s = 0.0
