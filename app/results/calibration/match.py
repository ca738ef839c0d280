"""Matching of gain and phase in a common field."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.app.results.calibration.procedure import (
    Outcome,
    Procedure,
    before_and_after,
    check_positive,
    whole_recording,
)
from isofield.devices.bench import Bench
from isofield.devices.scenes import CommonField
from isofield.figures.charts import Chart, Series
from isofield.figures.text import quantity
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.matching import LEAST_SHARE, fit_match
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import option
from isofield.processing.steps.gaps import longest_span
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.workflows.results import Json, rounded

_REHEARSED_NT = 1.0
_POOR_UNCERTAINTY, _POOR_GAIN = 0.01, 0.5
_LEFT = ("before", "after, at most")


@dataclass(frozen=True)
class MatchSettings:
    hz: float = option(1000.0, "Frequency (Hz)")
    direction: tuple[float, ...] = option((0.0, 0.0, 1.0), "Direction (x,y,z)")
    field_nt: float | None = option(None, "Amplitude (nT)", hint="Empty to keep the mean gain")
    seconds: float = option(4.0, "Length (s)")
    skip: tuple[str, ...] = option((), "Skip channels")

    def __post_init__(self) -> None:
        check_positive(self, "hz", "field_nt", "seconds")
        if len(self.direction) != 3 or not any(self.direction):
            raise IsofieldError("give the field's direction as x,y,z")


class Matching(Procedure):
    name = "match"
    title = "Gain and phase"
    guide = (
        "Put the array in one uniform field that alternates at a known frequency, as within a "
        "large Helmholtz pair. This gives each channel's gain and phase against the others. The "
        "phase is then removed as a delay."
    )
    Settings = MatchSettings
    rehearsal: ClassVar = {"array": "hex19", "rate": 5000}

    @property
    def _way(self) -> Array:
        return np.array(self.settings.direction) / np.linalg.norm(self.settings.direction)

    def from_file(self, path: Path, options: ImportOptions) -> Outcome:
        return self._fit(*whole_recording(path, options))

    def on_bench(self, bench: Bench) -> Outcome:
        settings = self.settings
        self.operator.ask(f"Switch the common field on, at {settings.hz:g} Hz.")
        scene = CommonField(settings.hz, 1e-9 * (settings.field_nt or _REHEARSED_NT) * self._way)
        return self._fit(bench.header, bench.take(settings.seconds, scene, self.operator.progress))

    def _shares(self, layout: Layout, rows: Array) -> Array:
        """Return what each channel should read of the field. One with no geometry faces it."""
        sensors = (layout.channels[row].sensor for row in rows)
        return np.array([1.0 if s is None else s.weights @ s.normals @ self._way for s in sensors])

    def _fit(self, header: Header, block: Array) -> Outcome:
        layout, settings = replace(header.layout, placement=None), self.settings
        every = self.rows(layout, placed=False)
        shares = self._shares(layout, every)
        rows, shares = every[np.abs(shares) > LEAST_SHARE], shares[np.abs(shares) > LEAST_SHARE]
        if len(rows) < 2 - (settings.field_nt is not None) or len(layout.by_unit(rows)) > 1:
            raise IsofieldError(
                "too few like channels see a uniform field from that direction; gradiometers "
                "need a sweep"
            )
        if settings.field_nt and not layout.channels[rows[0]].unit.startswith("T"):
            raise IsofieldError(
                "an amplitude needs channels in tesla; leave it out to match them to each other"
            )
        amplitude = settings.field_nt and settings.field_nt * 1e-9 * (
            2 * np.pi * settings.hz if layout.is_derivative else 1
        )
        fit = fit_match(
            longest_span(block, layout)[rows],
            layout.sampling_rate_hz,
            settings.hz,
            shares,
            amplitude,
        )
        names, delays = [layout.names[row] for row in rows], -fit.phases / (2 * np.pi * fit.hz)
        poor = (fit.uncertainties > _POOR_UNCERTAINTY) | (
            np.abs(np.log(np.abs(fit.gains))) > _POOR_GAIN
        )
        done = layout.calibration is not None and layout.calibration.complete
        changes = {
            name: {
                "gain": trim_of(layout, name).gain * gain,
                "delay_s": delay + done * trim_of(layout, name).delay_s,
            }
            for name, gain, delay, unsure in zip(
                names, fit.gains.tolist(), delays.tolist(), fit.uncertainties > 0.1, strict=True
            )
            if not unsure
        }
        degrees = np.degrees(fit.phases)
        numbers = np.arange(1, len(rows) + 1)
        limits = np.minimum(fit.uncertainties, 9.99)
        channels: list[Json] = [
            {"name": name, "gain": None, "phase_deg": None, "uncertainty_percent": None}
            | (
                {
                    "gain": rounded(fit.gains[n], 6),
                    "phase_deg": rounded(degrees[n], 4),
                    "uncertainty_percent": rounded(limits[n], 5, 100),
                }
                if name in changes
                else {}
            )
            for n, name in enumerate(names)
        ]
        unseen = [layout.names[row] for row in every if row not in rows]
        return Outcome(
            header,
            changes,
            {"hz": round(fit.hz, 3), "channels": channels},
            [
                ("Matched", f"{len(changes)} channels at {fit.hz:.1f} Hz"),
                ("Spread of gain", quantity(100 * np.abs(fit.gains).std(), "%", 2)),
                ("Spread of phase", quantity(degrees.std(), "°", 2)),
                (
                    "Worst uncertainty",
                    f"{100 * limits.max():.4f} %, {np.degrees(limits.max()):.4f}°",
                ),
            ],
            [("Channel", "Gain", "Phase", "Uncertainty")]
            + [
                (
                    c["name"],
                    quantity(c["gain"], "", 4),
                    quantity(c["phase_deg"], "°", 3),
                    quantity(c["uncertainty_percent"], "%", 4),
                )
                for c in channels
            ],
            [
                Chart(
                    "Gain error",
                    "Channel",
                    "%",
                    before_and_after(numbers, 100 * (fit.gains - 1), 100 * limits, names=_LEFT),
                ),
                Chart(
                    "Phase error",
                    "Channel",
                    "degrees",
                    before_and_after(numbers, degrees, np.degrees(limits), names=_LEFT),
                ),
                Chart(
                    "What the tone leaves",
                    "Channel",
                    "% of the tone",
                    (Series(numbers, 100 * np.minimum(fit.residuals, 9.99), style="dots"),),
                    y_reach=(0,),
                ),
            ],
            [f"The field is weak or unsteady in {name_some(np.array(names)[poor])}."]
            * bool(poor.any()),
            [f"not matched, since they do not face this field: {name_some(unseen)}"] * bool(unseen),
        )
