"""Matched gains and phases as a table and charts."""

import numpy as np

from isofield.figures.calibration.parts import (
    Table,
    before_and_after,
    channel_numbers,
)
from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import quantity
from isofield.workflows.calibration.procedures.match import GREATEST_SHARE, MatchResult


def table(result: MatchResult) -> Table:
    rows = [
        (
            channel.name,
            quantity(channel.gain, "", 4),
            quantity(channel.phase_deg, "°", 3),
            quantity(channel.uncertainty_percent, "%", 4),
        )
        for channel in result.channels
    ]
    return [("Channel", "Gain", "Phase", "Uncertainty"), *rows]


def panels(result: MatchResult) -> list[Panel]:
    fit, numbers = result.fit, channel_numbers(result.channels)
    limits, names = np.minimum(fit.uncertainties, GREATEST_SHARE), ("before", "after, at most")
    gains = before_and_after(numbers, 100 * (fit.gains - 1), 100 * limits, names)
    phases = before_and_after(numbers, np.degrees(fit.phases), np.degrees(limits), names)
    left = Series(numbers, 100 * np.minimum(fit.residuals, GREATEST_SHARE), style="dots")
    return [
        Chart("Gain error", "Channel", "%", gains),
        Chart("Phase error", "Channel", "degrees", phases),
        Chart("What the tone leaves", "Channel", "% of the tone", (left,), y_reach=(0,)),
    ]
