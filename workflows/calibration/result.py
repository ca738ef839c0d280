"""What every calibration procedure gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TypedDict

from isofield.recordings.header import Header
from isofield.workflows.results import BEHIND, Json, Result, as_json

Summary = list[tuple[str, str]]
"""Labels and their values in words, as a calibration file stores them."""


class Change(TypedDict, total=False):
    """The fields of a channel's `Trim` that were measured."""

    tesla_per_volt: float
    gain: float
    offset: float
    delay_s: float
    position: tuple[float, ...]
    direction: tuple[float, ...]
    areas: tuple[float, ...]
    noise: tuple[float, ...]
    bad: bool


Changes = Mapping[str, Change]


@dataclass(frozen=True, eq=False)
class HiddenErrors:
    """The worst errors that the simulator hid, before and after the calibration."""

    gain_percent: tuple[float, float] | None
    position_mm: tuple[float, float] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationResult(Result):
    """What a procedure found. Each procedure adds its own measures to these.

    `file` is what was read, `array` names whose calibration it is, and `applied` is where it was
    stored once it is in use. `changes` has what was measured of each channel, in SI units. With
    `doubts` the fit is `poor`. `warnings` are the doubts and then the `remarks`.
    """

    file: Path | None = None
    array: str | None = None
    applied: Path | None = None
    header: Header = field(repr=False, metadata=BEHIND)
    changes: Changes = field(repr=False, metadata=BEHIND)
    doubts: tuple[str, ...] = field(default=(), metadata=BEHIND)
    remarks: tuple[str, ...] = field(default=(), metadata=BEHIND)
    procedure: str = field(default="", metadata=BEHIND)
    hidden_errors: HiddenErrors | None = field(default=None, repr=False, metadata=BEHIND)

    @property
    def simulated(self) -> bool:
        return self.header.is_simulated

    @property
    def poor(self) -> bool:
        return bool(self.doubts)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.doubts + self.remarks

    def measures(self) -> Json:
        """Return the procedure's own part of the JSON."""
        common = {entry.name for entry in fields(CalibrationResult)}
        return {key: value for key, value in super().to_dict().items() if key not in common}

    def to_dict(self) -> Json:
        source = {"file": str(self.file)} if self.file else {}
        closing = ("array", "simulated", "poor", "applied", "warnings")
        return source | self.measures() | {key: as_json(getattr(self, key)) for key in closing}

    def headlines(self) -> Summary:
        """Return the procedure's main figures. By default, each measure that is one value."""
        return [
            (key.replace("_", " ").capitalize(), str(value))
            for key, value in self.measures().items()
            if isinstance(value, str | int | float)
        ]

    def summary(self) -> Summary:
        """Return what is stored with the calibration, and what its history shows."""
        summary, hidden = self.headlines(), self.hidden_errors
        if hidden and hidden.gain_percent:
            before, after = hidden.gain_percent
            summary.append(("Hidden gain error", f"{before:.2f} % → {after:.2f} %"))
        if hidden and hidden.position_mm:
            before, after = hidden.position_mm
            summary.append(("Hidden place error", f"{before:.2f} mm → {after:.2f} mm"))
        return summary
