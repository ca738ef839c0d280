"""Matching of gain and phase in a common field."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.devices.scenes import CommonField
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.decoding import HIGHEST_TONE
from isofield.processing.calibration.matching import LEAST_SHARE, MatchFit, fit_match
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.settings import option
from isofield.processing.steps.gaps import longest_span
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.workflows.calibration.procedure import (
    Equipment,
    Procedure,
    check_positive,
    is_trimmed,
    magnetic_units,
    seconds_option,
    skip_option,
    whole_recording,
)
from isofield.workflows.calibration.result import CalibrationResult, Change, Summary
from isofield.workflows.results import BEHIND, Result, rounded, significant

_REHEARSED_NT = 1.0
"""The simulator's field where no amplitude is given: far above its noise, and within its range."""
_POOR_UNCERTAINTY = 0.01
"""Channels that are matched no better than this cancel a common field by under 40 dB."""
_POOR_LOG_GAIN = 0.5
"""Like sensors do not differ by a factor of 1.65, so the field is then not common to them."""
_UNMATCHED_UNCERTAINTY = 0.1
"""A gain that is known no better than this is worse than the nominal one, and is not kept."""
GREATEST_SHARE = 9.99
"""A dead channel's shares are boundless, and are stated as this."""


@dataclass(frozen=True)
class MatchSettings:
    hz: float = option(1000.0, "Frequency (Hz)", help="the field's frequency")
    direction: tuple[float, ...] = option(
        (0.0, 0.0, 1.0), "Direction (x,y,z)", help="of the field", metavar="X,Y,Z"
    )
    field_nt: float | None = option(
        None,
        "Amplitude (nT)",
        hint="Empty to keep the mean gain",
        help="the field's amplitude; by default the mean gain is kept",
    )
    seconds: float = seconds_option(4.0)
    skip: tuple[str, ...] = skip_option()

    def __post_init__(self) -> None:
        check_positive(self, "hz", "field_nt", "seconds")
        if len(self.direction) != 3 or not any(self.direction):
            raise IsofieldError("give the field's direction as x,y,z")


@dataclass(frozen=True, eq=False)
class MatchedChannel(Result):
    """It reads `gain` times the field, `phase_deg` ahead of the median channel."""

    name: str
    gain: float | None = None
    phase_deg: float | None = None
    uncertainty_percent: float | None = None


@dataclass(frozen=True, eq=False)
class MatchResult(CalibrationResult):
    """`hz` is the field's frequency, by the device's clock.

    In a field of known amplitude, volts times `tesla_per_volt` over a channel's gain is the field.
    """

    hz: float
    channels: tuple[MatchedChannel, ...]
    tesla_per_volt: float | None
    fit: MatchFit = field(repr=False, metadata=BEHIND)

    def headlines(self) -> Summary:
        worst = min(self.fit.uncertainties.max(), GREATEST_SHARE)
        summary = [
            ("Matched", f"{len(self.changes)} channels at {self.fit.hz:.1f} Hz"),
            ("Spread of gain", f"{100 * np.abs(self.fit.gains).std():.2f} %"),
            ("Spread of phase", f"{np.degrees(self.fit.phases).std():.2f}°"),
            ("Worst uncertainty", f"{100 * worst:.4f} %, {np.degrees(worst):.4f}°"),
        ]
        if self.tesla_per_volt is not None:
            summary.append(("Scale", f"{1e12 * self.tesla_per_volt:.4g} pT/V"))
        return summary


class Matching(Procedure):
    name = "match"
    title = "Gain and phase"
    purpose = "match gain and phase in a common field"
    guide = (
        "Put the array in one uniform field that alternates at a known frequency, as within a "
        "large Helmholtz pair. This gives each channel's gain and phase against the others. The "
        "phase is then removed as a delay."
    )
    Settings = MatchSettings
    rehearsal: ClassVar = {"array": "hex19", "rate": 5000}

    @classmethod
    def needs(cls, layout: Layout | None, equipment: Equipment) -> str:
        field = "a uniform alternating field"
        if layout is not None:
            field += f", below {HIGHEST_TONE * layout.sampling_rate_hz:.0f} Hz"
        if layout is None or magnetic_units(layout) & {"V", ""}:
            field += "; its amplitude too, to turn volts into tesla"
        return field

    @classmethod
    def unsuited(cls, layout: Layout) -> str | None:
        sensors = [layout.channels[row].sensor for row in layout.pick(MAGNETIC)]
        if all(sensor is not None and sensor.is_gradiometer for sensor in sensors):
            return "it has no magnetometer, and gradiometers do not see a uniform field"
        return None

    @property
    def _way(self) -> Array:
        return np.array(self.settings.direction) / np.linalg.norm(self.settings.direction)

    def from_file(self, path: Path, options: ImportOptions) -> MatchResult:
        return self._fit(*whole_recording(path, options))

    def on_bench(self, bench: Bench) -> MatchResult:
        settings = self.settings
        self.operator.ask(f"Switch the common field on, at {settings.hz:g} Hz.")
        scene = CommonField(settings.hz, 1e-9 * (settings.field_nt or _REHEARSED_NT) * self._way)
        return self._fit(bench.header, bench.take(settings.seconds, scene, self.operator.progress))

    def _shares(self, layout: Layout, rows: Array) -> Array:
        """Return what each channel should read of the field. One with no geometry faces it."""
        sensors = (layout.channels[row].sensor for row in rows)
        return np.array([1.0 if s is None else s.weights @ s.normals @ self._way for s in sensors])

    def _amplitude(self, layout: Layout, rows: Array) -> float | None:
        """Return what a channel that faces the field should read, in T or T/s, if it is known."""
        if self.settings.field_nt is None:
            return None
        tesla = self.settings.field_nt * 1e-9
        return float(tesla * (2 * np.pi * self.settings.hz) if layout.is_derivative else tesla)

    def _fit(self, header: Header, block: Array) -> MatchResult:
        layout, settings = replace(header.layout, placement=None), self.settings
        every = self.rows(layout, placed=False)
        shares = self._shares(layout, every)
        facing = np.abs(shares) > LEAST_SHARE
        rows, fewest = every[facing], 2 if settings.field_nt is None else 1
        if len(rows) < fewest or len(layout.by_unit(rows)) > 1:
            raise IsofieldError(
                "too few like channels see a uniform field from that direction; gradiometers "
                "need a sweep"
            )
        amplitude = self._amplitude(layout, rows)
        samples = longest_span(block, layout)[rows]
        fit = fit_match(samples, layout.sampling_rate_hz, settings.hz, shares[facing], amplitude)
        tesla_per_volt = None
        if amplitude is not None and not layout.channels[rows[0]].unit.startswith("T"):
            tesla_per_volt = 1 / float(np.median(np.abs(fit.gains)))
            fit = replace(fit, gains=fit.gains * tesla_per_volt)
        names, channels, changes = [layout.names[row] for row in rows], [], {}
        for n, name in enumerate(names):
            if fit.uncertainties[n] > _UNMATCHED_UNCERTAINTY:
                channels.append(MatchedChannel(name))
                continue
            gain, phase, trim = float(fit.gains[n]), float(fit.phases[n]), trim_of(layout, name)
            removed_s = trim.delay_s if is_trimmed(layout) else 0.0
            delay_s = removed_s - phase / (2 * np.pi * fit.hz)
            changes[name] = Change(gain=trim.gain * gain, delay_s=delay_s)
            if tesla_per_volt is not None:
                changes[name]["tesla_per_volt"] = tesla_per_volt
            phase_deg, limit = rounded(np.degrees(phase), 4), rounded(fit.uncertainties[n], 5, 100)
            channels.append(MatchedChannel(name, rounded(gain, 6), phase_deg, limit))
        poor = fit.uncertainties > _POOR_UNCERTAINTY
        poor |= np.abs(np.log(np.abs(fit.gains))) > _POOR_LOG_GAIN
        doubts, remarks = [], []
        if poor.any():
            doubts.append(f"The field is weak or unsteady in {name_some(np.array(names)[poor])}.")
        if unseen := [layout.names[row] for row in every[~facing]]:
            remarks.append(f"not matched, since they do not face this field: {name_some(unseen)}")
        return MatchResult(
            hz=round(fit.hz, 3),
            channels=tuple(channels),
            tesla_per_volt=tesla_per_volt and significant(tesla_per_volt, 6),
            fit=fit,
            header=header,
            changes=changes,
            doubts=tuple(doubts),
            remarks=tuple(remarks),
        )
