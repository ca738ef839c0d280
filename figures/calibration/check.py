"""The daily check as a table and charts."""

import numpy as np

from isofield.figures.calibration.parts import (
    Table,
    before_and_after,
    channel_numbers,
)
from isofield.figures.charts import Chart, Panel, Series, many_lines
from isofield.figures.text import quantity
from isofield.processing.calibration.daily import LOUDER, QUIETER, NoiseState
from isofield.workflows.calibration.procedures.check import CheckResult

_MOST_SPECTRA = 8
"""More flagged channels would hide one another."""
_RATIO_RANGE = (0.01, 1e4)
"""A dead channel's ratio is zero, which has no place on a logarithmic axis."""


def table(result: CheckResult) -> Table:
    levels, ratios = result.factors * result.check.typical_levels, result.check.typical_ratios
    rows = [
        (c.name, quantity(levels[n], c.unit, 1), quantity(ratios[n], "", 2), c.state.value)
        for n, c in enumerate(result.channels)
    ]
    return [("Channel", "Noise", "Times the usual", "State"), *rows]


def panels(result: CheckResult) -> list[Panel]:
    check, main, numbers = result.check, result.main, channel_numbers(result.channels)
    unit = result.channels[main[0]].unit
    now, usual = result.factors * check.typical_levels, result.factors * check.typical_usual
    levels = before_and_after(numbers[main], usual[main], now[main], ("usual", "now"))
    limits = many_lines(numbers[[0, -1]], [[LOUDER] * 2, [QUIETER] * 2], "limits", "muted")
    ratios = Series(numbers, np.clip(check.typical_ratios, *_RATIO_RANGE), style="dots")
    hz, spectra = check.frequencies[1:], check.density[:, 1:] * result.factors[:, None]
    curves = [Series(hz, np.median(spectra[main], axis=0), "median channel")]
    flagged = [n for n in main if result.channels[n].state != NoiseState.GOOD and spectra[n].any()]
    if flagged:
        curves.append(many_lines(hz, spectra[flagged[:_MOST_SPECTRA]], "flagged", "danger"))
    return [
        Chart("Noise", "Channel", unit, levels, log="y"),
        Chart("Now over the usual", "Channel", "Ratio", (limits, ratios), log="y"),
        Chart("Spectra", "Hz", unit, tuple(curves), log="xy"),
    ]
