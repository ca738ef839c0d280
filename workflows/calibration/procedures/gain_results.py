"""What a coil sweep gives: for one gradiometer, or for an array."""

from dataclasses import dataclass, field

import numpy as np

from isofield.processing.calibration.sweep import SweepFit
from isofield.processing.sensors.layout import Channel
from isofield.processing.types import Array
from isofield.workflows.calibration.procedure import (
    Status,
)
from isofield.workflows.calibration.result import CalibrationResult, Summary
from isofield.workflows.results import BEHIND, Result, rounded, significant

_NOT_MEASURED = "–"


@dataclass(frozen=True, eq=False)
class SweptChannel(Result):
    """A channel in volts gets `tesla_per_volt`, and one in tesla a `gain`. Both are positive.

    `zero_mm` is the sweep's reading with the source at the sensors' origin. An imbalance under its
    own uncertainty is None, and its `…_below_db` is the limit that it lies below.
    """

    name: str
    tesla_per_volt: float | None = None
    gain: float | None = None
    polarity: int | None = None
    uncertainty_percent: float | None = None
    zero_mm: float | None = None
    misfit_percent: float | None = None
    field_imbalance_db: float | None = None
    field_imbalance_below_db: float | None = None
    gradient_imbalance_db: float | None = None
    gradient_imbalance_below_db: float | None = None

    def in_words(self) -> Summary:
        sign = "−" if self.polarity == -1 else ""
        if self.tesla_per_volt:
            scale = f"{sign}{self.tesla_per_volt:.5g} T/V"
        else:
            scale = f"{sign}{self.gain:.4f}" if self.gain else _NOT_MEASURED
        uniform = _imbalance_text(self.field_imbalance_db, self.field_imbalance_below_db)
        gradient = _imbalance_text(self.gradient_imbalance_db, self.gradient_imbalance_below_db)
        return [
            ("Scale", scale),
            ("Uncertainty", _percent_text(self.uncertainty_percent)),
            ("Field imbalance", uniform),
            ("Gradient imbalance", gradient),
            ("Misfit", _percent_text(self.misfit_percent)),
        ]


@dataclass(frozen=True, eq=False)
class Transfer(Result):
    """|H(k)| at wavenumbers in radians a metre, as a share of the first coil's response."""

    k_per_m: tuple[float | None, ...]
    measured: tuple[float | None, ...]
    nominal: tuple[float | None, ...]


@dataclass(frozen=True, eq=False)
class Sweep:
    """One channel's `outputs`, in its own unit, at the source's `places` in metres."""

    channel: Channel
    places: Array
    outputs: Array
    fit: SweepFit


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepResult(CalibrationResult):
    """`sweeps` has those of the channels that could be fitted."""

    sweeps: tuple[Sweep, ...] = field(repr=False, metadata=BEHIND)

    @property
    def worst(self) -> Sweep:
        return max(self.sweeps, key=lambda sweep: sweep.fit.misfit)


@dataclass(frozen=True, eq=False, kw_only=True)
class GradiometerSweepResult(SweepResult, SweptChannel):
    """The sweep of one gradiometer, with its `transfer` function."""

    transfer: Transfer

    def headlines(self) -> Summary:
        return [*self.in_words(), ("Polarity", f"{self.polarity:+d}")]


@dataclass(frozen=True, eq=False, kw_only=True)
class ArraySweepResult(SweepResult):
    """The sweep of an array. A channel that could not be fitted has only its name."""

    channels: tuple[SweptChannel, ...]

    def headlines(self) -> Summary:
        uncertainty, worst = max(sweep.fit.uncertainty for sweep in self.sweeps), self.worst
        return [
            ("Calibrated", f"{len(self.sweeps)} of {len(self.channels)} channels"),
            ("Worst uncertainty", _percent_text(100 * uncertainty)),
            ("Worst misfit", f"{100 * worst.fit.misfit:.2f} % in {worst.channel.name}"),
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepSoFar(Status):
    """One channel's outputs, NaN at the places that are still to come."""

    channel: Channel
    places: Array
    outputs: Array


def swept_channel(channel: Channel, fit: SweepFit | None) -> SweptChannel:
    if fit is None:
        return SweptChannel(channel.name)
    in_tesla, scale = channel.unit.startswith("T"), abs(fit.tesla_per_volt)
    return SweptChannel(
        channel.name,
        None if in_tesla else significant(scale, 6),
        significant(1 / scale, 6) if in_tesla else None,
        int(np.sign(fit.tesla_per_volt)),
        rounded(fit.uncertainty, 3, 100),
        rounded(fit.zero, 2, 1e3),
        rounded(fit.misfit, 3, 100),
        *_imbalance_db(fit, 0),
        *_imbalance_db(fit, 1),
    )


def transfer_of(fit: SweepFit) -> Transfer:
    return Transfer(*(tuple(map(significant, values)) for values in fit.spectrum))


def _imbalance_db(fit: SweepFit, order: int) -> tuple[float | None, float | None]:
    """Return an imbalance if it exceeds its uncertainty, and what it lies below."""
    value, limit = fit.imbalances[order] if order < len(fit.imbalances) else (0.0, 0.0)
    if not limit:
        return None, None
    below = rounded(20 * np.log10(value + limit), 1)
    return rounded(20 * np.log10(value), 1) if value > limit else None, below


def _imbalance_text(value_db: float | None, below_db: float | None) -> str:
    if value_db is not None:
        return f"{value_db:.1f} dB"
    return _NOT_MEASURED if below_db is None else f"below {below_db:.0f} dB"


def _percent_text(value: float | None) -> str:
    return _NOT_MEASURED if value is None else f"{rounded(value, 2):.2f} %"
