"""Triaxial cells, turned in a steady field."""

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
from isofield.devices.scenes import Turning
from isofield.figures.charts import Chart, Series
from isofield.figures.text import quantity
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.cells import BINS, covered, directions_of, fit_cells
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import option
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.workflows.results import rounded

_KEPT_HZ = 100
_POOR_MISFIT, _POOR_UNCERTAINTY = 0.01, 0.005


@dataclass(frozen=True)
class CellSettings:
    field_ut: float = option(50.0, "Field strength (µT)", hint="The gains are only as good as this")
    seconds: float = option(32.0, "Length (s)")
    skip: tuple[str, ...] = option((), "Skip channels")

    def __post_init__(self) -> None:
        check_positive(self, "field_ut", "seconds")


def _coverage_chart(directions: Array) -> Chart:
    def flat(units: Array, label: str, colour: str) -> Series:
        around, up = np.arctan2(units[:, 1], units[:, 0]), np.arcsin(np.clip(units[:, 2], -1, 1))
        return Series(np.degrees(around), np.degrees(up), label, colour, "dots")

    flags = covered(directions)
    series = [flat(directions[:: 1 + len(directions) // 800], "visited", "trace")]
    series += [flat(BINS[~flags], "still to visit", "danger")] * (not flags.all())
    title = f"Directions covered: {flags.mean():.0%}"
    return Chart(
        title,
        "Around z (degrees)",
        "Up (degrees)",
        tuple(series),
        x_reach=(-180, 180),
        y_reach=(-90, 90),
    )


class TriaxialCells(Procedure):
    name = "cells"
    title = "Triaxial cells"
    guide = (
        "In a steady, uniform field of known strength, such as the earth's out of doors, turn the "
        "whole array slowly until the field has come from every side. This gives each cell's 3×3 "
        "sensitivity and its offset."
    )
    Settings = CellSettings
    rehearsal: ClassVar = {"array": "chest384", "rate": 200}

    def _cells(self, layout: Layout) -> tuple[list[str], Array, Array]:
        """Return the triaxial cells' names, [cells, 3] rows and [cells, 3, 3] axes."""
        rows, members = self.rows(layout), dict[str, list[tuple[int, Array]]]()
        for row, sensor in zip(rows, replace(layout, placement=None).sensors(rows), strict=True):
            if not sensor.is_gradiometer and layout.channels[row].unit == "T":
                members.setdefault(sensor.cell, []).append((row, sensor.normal))
        whole = {
            c: m
            for c, m in members.items()
            if len(m) == 3 and abs(np.linalg.det([n for _, n in m])) > 0.5
        }
        if not whole:
            raise IsofieldError("no cell has three good magnetometers in tesla, along three axes")
        places, axes = (
            [[pair[part] for pair in cell] for cell in whole.values()] for part in (0, 1)
        )
        return list(whole), np.array(places), np.array(axes)

    def from_file(self, path: Path, options: ImportOptions) -> Outcome:
        return self._fit(*whole_recording(path, options, thin=True))

    def on_bench(self, bench: Bench) -> Outcome:
        layout, kept = bench.header.layout, []
        _, rows, axes = self._cells(layout)
        every, shown = max(1, int(layout.sampling_rate_hz / _KEPT_HZ)), 0
        self.operator.ask("Pick the array up, and be ready to turn it every way.")
        for block in bench.blocks(
            self.settings.seconds, Turning(self.settings.field_ut * 1e-6), self.operator.progress
        ):
            kept.append(block[:, ::every][:, np.isfinite(block[rows.ravel(), ::every]).all(0)])
            if (count := sum(part.shape[1] for part in kept)) >= shown + _KEPT_HZ / 2:
                seen, shown = np.hstack([part[rows[:12].ravel()] for part in kept]), count
                directions = directions_of(seen.reshape(-1, 3, count).mT, axes)
                self.operator.tell(
                    "Turn the array towards the red directions.", [_coverage_chart(directions)]
                )
        return self._fit(bench.header, np.hstack(kept))

    def _fit(self, header: Header, block: Array) -> Outcome:
        layout = header.layout
        names, rows, axes = self._cells(layout)
        fit = fit_cells(block[rows].mT, axes, names, self.settings.field_ut * 1e-6)
        gains = np.linalg.norm(fit.sensitivities, axis=2)
        directions = fit.sensitivities / gains[:, :, None]
        done = layout.calibration is not None and layout.calibration.complete
        changes = {}
        for row, gain, direction, offset in zip(
            rows.ravel(),
            gains.ravel().tolist(),
            directions.reshape(-1, 3).tolist(),
            fit.offsets.ravel().tolist(),
            strict=True,
        ):
            trim = trim_of(layout, layout.names[row])
            changes[layout.names[row]] = {
                "gain": trim.gain * gain,
                "direction": tuple(direction),
                "offset": (offset + done * trim.offset) / gain,
            }
        before, after = (
            1.4826 * np.median(np.abs(left), axis=1) for left in (fit.before, fit.after)
        )
        skew = np.degrees(np.arccos(np.clip((directions * axes).sum(2), -1, 1))).max(1)
        poor = np.array(names)[(after > _POOR_MISFIT) | (fit.uncertainties > _POOR_UNCERTAINTY)]
        cells = [
            {
                "name": name,
                "channels": [layout.names[row] for row in rows[n]],
                "sensitivity": rounded(fit.sensitivities[n], 7),
                "offset_nt": rounded(fit.offsets[n], 4, 1e9),
                "uncertainty_percent": rounded(fit.uncertainties[n], 5, 100),
            }
            for n, name in enumerate(names)
        ]
        worst = int(before.argmax())
        thin = slice(None, None, 1 + fit.after.shape[1] // 600)
        share = covered(fit.directions).mean()
        samples = np.arange(fit.after.shape[1])[thin]
        return Outcome(
            header,
            changes,
            {"cells": cells, "covered_percent": rounded(share, 0, 100)},
            [
                ("Cells", str(len(names))),
                ("Directions covered", quantity(100 * share, "%")),
                ("Worst misfit", f"{100 * before.max():.2f} % → {100 * after.max():.4f} %"),
                ("Worst uncertainty", f"{100 * fit.uncertainties.max():.2g} %"),
            ],
            [("Cell", "Gains", "Axes off by", "Offsets", "Uncertainty")]
            + [
                (
                    name,
                    quantity(gains[n].tolist(), "", 4),
                    quantity(skew[n], "°", 2),
                    quantity((1e9 * fit.offsets[n]).tolist(), "nT", 2),
                    f"{100 * fit.uncertainties[n]:.2g} %",
                )
                for n, name in enumerate(names)
            ],
            [
                _coverage_chart(fit.directions),
                Chart(
                    f"Strength read by {names[worst]}",
                    "Sample",
                    "% above the true one",
                    before_and_after(
                        samples, 100 * fit.before[worst, thin], 100 * fit.after[worst, thin]
                    ),
                ),
                Chart(
                    "Residuals",
                    "Cell",
                    "% of the field",
                    before_and_after(
                        np.arange(1, len(names) + 1), 100 * before + 1e-6, 100 * after + 1e-6
                    ),
                    log="y",
                ),
            ],
            [f"The fit is poor in {name_some(poor)}: is the field steady and uniform?"]
            * bool(len(poor)),
        )
