"""A coil sweep as a table and charts."""

import numpy as np

from isofield.figures.calibration.parts import (
    Table,
    before_and_after,
)
from isofield.figures.charts import Chart, Panel, Series
from isofield.processing.sensors.layout import Channel
from isofield.workflows.calibration.procedures.gain_results import (
    ArraySweepResult,
    GradiometerSweepResult,
    SweepResult,
    SweepSoFar,
)


def table(result: ArraySweepResult | GradiometerSweepResult) -> Table:
    channels = result.channels if isinstance(result, ArraySweepResult) else (result,)
    rows = [(channel.name, *(text for _, text in channel.in_words())) for channel in channels]
    return [("Channel", *(label for label, _ in channels[0].in_words())), *rows]


def _shown_unit(channel: Channel) -> tuple[str, float]:
    return ("nT", 1e9) if channel.unit.startswith("T") else ("V", 1.0)


def panels(result: SweepResult) -> list[Panel]:
    """Show the channel that fits worst."""
    sweep, fit = result.worst, result.worst.fit
    (unit, factor), order = _shown_unit(sweep.channel), np.argsort(sweep.places)
    mm, (wavenumbers, measured, nominal) = 1e3 * sweep.places[order], fit.spectrum
    outputs = (
        Series(mm, factor * fit.after[order], "fitted"),
        Series(mm, factor * sweep.outputs[order], "measured", "text", "dots"),
    )
    peak = np.nanmax(np.abs(sweep.outputs - fit.offset))
    before, after = (
        100 * (sweep.outputs - model)[order] / peak for model in (fit.before, fit.after)
    )
    left = before_and_after(mm, before, after)
    transfer = (
        Series(wavenumbers, nominal, "nominal", "muted", "dashes"),
        Series(wavenumbers, measured, "measured"),
    )
    return [
        Chart(f"The sweep of {sweep.channel.name}", "Position (mm)", unit, outputs),
        Chart("Residuals, without and with the imbalance", "Position (mm)", "% of the peak", left),
        Chart("Transfer function", "k (1/m)", "|H(k)|", transfer, log="xy"),
    ]


def panels_so_far(status: SweepSoFar) -> list[Panel]:
    (unit, factor), mm = _shown_unit(status.channel), 1e3 * status.places
    outputs = (Series(mm, factor * status.outputs, style="dots"),)
    return [Chart("One channel so far", "Position (mm)", unit, outputs, x_reach=(mm[0], mm[-1]))]
