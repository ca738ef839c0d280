"""Triaxial cells as a table and charts."""

import numpy as np

from isofield.figures.calibration.parts import (
    Table,
    before_and_after,
    channel_numbers,
    thinned,
)
from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import quantity
from isofield.processing.calibration.cells import BINS, covered
from isofield.processing.types import Array
from isofield.workflows.calibration.procedures.cells import CellsResult, TurnSoFar

_MOST_DIRECTIONS, _MOST_SAMPLES = 800, 600
"""More dots would only cover one another."""
_LEAST_PERCENT = 1e-6
"""A zero has no place on a logarithmic axis."""


def table(result: CellsResult) -> Table:
    rows = [
        (
            cell.name,
            quantity(cell.gains, "", 4),
            quantity(cell.skew_deg, "°", 2),
            quantity((1e9 * result.fit.offsets[n]).tolist(), "nT", 2),
            f"{100 * result.fit.uncertainties[n]:.2g} %",
        )
        for n, cell in enumerate(result.cells)
    ]
    return [("Cell", "Gains", "Axes off by", "Offsets", "Uncertainty"), *rows]


def panels(result: CellsResult) -> list[Panel]:
    fit, worst = result.fit, int(result.misfits[0].argmax())
    samples = np.arange(fit.after.shape[1])[thinned(fit.after.shape[1], _MOST_SAMPLES)]
    read = before_and_after(
        samples, 100 * fit.before[worst, samples], 100 * fit.after[worst, samples]
    )
    before, after = 100 * result.misfits + _LEAST_PERCENT
    residuals = before_and_after(channel_numbers(result.cells), before, after)
    return [
        _coverage_chart(fit.directions),
        Chart(
            f"Strength read by {result.cells[worst].name}", "Sample", "% above the true one", read
        ),
        Chart("Residuals", "Cell", "% of the field", residuals, log="y"),
    ]


def panels_so_far(status: TurnSoFar) -> list[Panel]:
    return [_coverage_chart(status.directions)]


def _coverage_chart(directions: Array) -> Chart:
    def flat(units: Array, label: str, colour: str) -> Series:
        around, up = np.arctan2(units[:, 1], units[:, 0]), np.arcsin(np.clip(units[:, 2], -1, 1))
        return Series(np.degrees(around), np.degrees(up), label, colour, "dots")

    visited = covered(directions)
    series = [flat(directions[thinned(len(directions), _MOST_DIRECTIONS)], "visited", "trace")]
    if not visited.all():
        series.append(flat(BINS[~visited], "still to visit", "danger"))
    return Chart(
        f"Directions covered: {visited.mean():.0%}",
        "Around z (degrees)",
        "Up (degrees)",
        tuple(series),
        x_reach=(-180, 180),
        y_reach=(-90, 90),
    )
