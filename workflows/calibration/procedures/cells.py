"""Triaxial cells, turned in a steady field."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.devices.scenes import Turning
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.cells import (
    VOTING_CELLS,
    CellFit,
    covered,
    directions_of,
    fit_cells,
)
from isofield.processing.calibration.statistics import MAD_TO_DEVIATION
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import option
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.workflows.calibration.procedure import (
    NO_DEFAULT,
    Operator,
    Procedure,
    Status,
    check_positive,
    is_trimmed,
    seconds_option,
    skip_option,
    whole_recording,
)
from isofield.workflows.calibration.result import CalibrationResult, Change, Summary
from isofield.workflows.results import BEHIND, Result, Vector, rounded

_KEPT_HZ = 100
"""An array is turned by hand, so more samples a second would add nothing."""
_LEAST_VOLUME = 0.5
"""Of the box on a cell's axes, which is 1 if they are square. Flatter, they hardly span space."""
_POOR_MISFIT = 0.01
"""Noise is far below this share of the earth's field, so a field that strays more is unsteady."""
_POOR_UNCERTAINTY = 0.005
"""Gains no better known than this are hardly an advance on the maker's."""


@dataclass(frozen=True)
class CellSettings:
    field_ut: float = option(
        50.0,
        "Field strength (µT)",
        hint="The gains are only as good as this",
        help=f"the field's strength, in µT; {NO_DEFAULT}",
    )
    seconds: float = seconds_option(32.0)
    skip: tuple[str, ...] = skip_option()

    def __post_init__(self) -> None:
        check_positive(self, "field_ut", "seconds")


@dataclass(frozen=True, eq=False)
class FittedCell(Result):
    """Its three `channels` read `sensitivity` @ B + `offset_nt`.

    `gains` are the lengths of the matrix's rows, and `skew_deg` is the furthest that one of them
    points from its nominal axis.
    """

    name: str
    channels: tuple[str, ...]
    sensitivity: tuple[Vector, Vector, Vector]
    offset_nt: Vector
    uncertainty_percent: float
    gains: tuple[float, ...] = field(metadata=BEHIND)
    skew_deg: float = field(metadata=BEHIND)


@dataclass(frozen=True, eq=False)
class CellsResult(CalibrationResult):
    """`covered_percent` of all directions were visited.

    `misfits` is [2, cells]: how far the strength that is read strays, before and after, as a share.
    """

    cells: tuple[FittedCell, ...]
    covered_percent: float
    fit: CellFit = field(repr=False, metadata=BEHIND)
    misfits: Array = field(repr=False, metadata=BEHIND)

    def headlines(self) -> Summary:
        before, after = 100 * self.misfits.max(1)
        return [
            ("Cells", str(len(self.cells))),
            ("Directions covered", f"{self.covered_percent:.0f} %"),
            ("Worst misfit", f"{before:.2f} % → {after:.4f} %"),
            ("Worst uncertainty", f"{100 * self.fit.uncertainties.max():.2g} %"),
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class TurnSoFar(Status):
    """The [samples, 3] directions from which the field has come."""

    directions: Array


class TriaxialCells(Procedure):
    name = "cells"
    title = "Triaxial cells"
    purpose = "find the 3×3 sensitivity and offset of triaxial cells, turned in a steady field"
    guide = (
        "In a steady, uniform field of known strength, such as the earth's out of doors, turn the "
        "whole array slowly until the field has come from every side. This gives each cell's 3×3 "
        "sensitivity and its offset."
    )
    Settings = CellSettings
    required = ("field_ut",)
    rehearsal: ClassVar = {"array": "chest384", "rate": 200}
    apparatus = "a steady field of known strength, in which the array can be turned every way"

    @classmethod
    def unsuited(cls, layout: Layout) -> str | None:
        try:
            cls(CellSettings(), Operator()).triaxial_cells(layout)
        except IsofieldError:
            return "it has no triaxial cell that gives tesla"
        return None

    def triaxial_cells(self, layout: Layout) -> tuple[list[str], Array, Array]:
        """Return the triaxial cells' names, [cells, 3] rows and [cells, 3, 3] axes."""
        rows, members = self.rows(layout), dict[str, dict[int, Array]]()
        for row, sensor in zip(rows, replace(layout, placement=None).sensors(rows), strict=True):
            if not sensor.is_gradiometer and layout.channels[row].unit == "T":
                members.setdefault(sensor.cell, {})[row] = sensor.normal
        whole = {
            name: cell
            for name, cell in members.items()
            if len(cell) == 3 and abs(np.linalg.det(list(cell.values()))) > _LEAST_VOLUME
        }
        if not whole:
            raise IsofieldError("no cell has three good magnetometers in tesla, along three axes")
        axes = np.array([list(cell.values()) for cell in whole.values()])
        return list(whole), np.array([list(cell) for cell in whole.values()]), axes

    def from_file(self, path: Path, options: ImportOptions) -> CellsResult:
        return self._fit(*whole_recording(path, options, thin=True))

    def on_bench(self, bench: Bench) -> CellsResult:
        layout, kept = bench.header.layout, []
        _, rows, axes = self.triaxial_cells(layout)
        every, shown = max(1, int(layout.sampling_rate_hz / _KEPT_HZ)), 0
        self.operator.ask("Pick the array up, and be ready to turn it every way.")
        for block in bench.blocks(
            self.settings.seconds, Turning(self.settings.field_ut * 1e-6), self.operator.progress
        ):
            kept.append(block[:, ::every][:, np.isfinite(block[rows.ravel(), ::every]).all(0)])
            if (count := sum(part.shape[1] for part in kept)) >= shown + _KEPT_HZ / 2:
                seen, shown = np.hstack([part[rows[:VOTING_CELLS].ravel()] for part in kept]), count
                directions = directions_of(seen.reshape(-1, 3, count).mT, axes)
                text = "Turn the array towards the red directions."
                self.operator.tell(TurnSoFar(text, directions=directions))
        return self._fit(bench.header, np.hstack(kept))

    def _fit(self, header: Header, block: Array) -> CellsResult:
        layout = header.layout
        names, rows, axes = self.triaxial_cells(layout)
        fit = fit_cells(block[rows].mT, axes, names, self.settings.field_ut * 1e-6)
        gains = np.linalg.norm(fit.sensitivities, axis=2)
        directions = fit.sensitivities / gains[:, :, None]
        changes = {}
        for place, row in np.ndenumerate(rows):
            trim, gain = trim_of(layout, layout.names[row]), float(gains[place])
            removed = trim.offset if is_trimmed(layout) else 0.0
            changes[layout.names[row]] = Change(
                gain=trim.gain * gain,
                direction=tuple(directions[place].tolist()),
                offset=(float(fit.offsets[place]) + removed) / gain,
            )
        skew_deg = np.degrees(np.arccos(np.clip((directions * axes).sum(2), -1, 1))).max(1)
        cells = tuple(
            FittedCell(
                name=name,
                channels=tuple(layout.names[row] for row in rows[n]),
                sensitivity=rounded(fit.sensitivities[n], 7),
                offset_nt=rounded(fit.offsets[n], 4, 1e9),
                uncertainty_percent=rounded(fit.uncertainties[n], 5, 100),
                gains=tuple(gains[n].tolist()),
                skew_deg=float(skew_deg[n]),
            )
            for n, name in enumerate(names)
        )
        misfits = MAD_TO_DEVIATION * np.median(np.abs([fit.before, fit.after]), axis=2)
        poor = (misfits[1] > _POOR_MISFIT) | (fit.uncertainties > _POOR_UNCERTAINTY)
        doubts = []
        if poor.any():
            named = name_some(np.array(names)[poor])
            doubts.append(f"The fit is poor in {named}: is the field steady and uniform?")
        return CellsResult(
            cells=cells,
            covered_percent=rounded(covered(fit.directions).mean(), 0, 100),
            fit=fit,
            misfits=misfits,
            header=header,
            changes=changes,
            doubts=tuple(doubts),
        )
