"""The difference between two calibrations, as a table and charts."""

import numpy as np

from isofield.figures.calibration.parts import (
    Table,
    channel_numbers,
)
from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import quantity
from isofield.workflows.calibration.history import CalibrationDifference

_COLUMNS = {
    "gain_percent": ("Scale", "%", 3),
    "moved_mm": ("Moved", "mm", 2),
    "turned_deg": ("Turned", "°", 2),
    "delay_us": ("Delay", "µs", 1),
    "offset_pt": ("Offset", "pT", 1),
    "scale_pt_per_volt": ("New scale", "pT/V", 1),
    "imbalance_percent": ("Imbalance", "%", 2),
    "noise_percent": ("Noise", "%", 0),
}
"""The label, the unit and the decimals of each attribute."""
_STATES = {(False, True): "now bad", (True, False): "now good", (True, True): "bad"}


def difference_table(difference: CalibrationDifference) -> Table:
    rows = [
        (
            channel.name,
            *(quantity(getattr(channel, name), unit, n) for name, (_, unit, n) in _COLUMNS.items()),
            _STATES.get(channel.bad, "placed in one only" if channel.newly_placed else ""),
        )
        for channel in difference.channels
    ]
    return [("Channel", *(label for label, _, _ in _COLUMNS.values()), "State"), *rows]


def difference_panels(difference: CalibrationDifference) -> list[Panel]:
    """Return a chart for each quantity that differs."""
    charts: list[Panel] = []
    for name, (label, unit, _) in _COLUMNS.items():
        values = [getattr(channel, name) for channel in difference.channels]
        if any(values):
            dots = Series(channel_numbers(values), np.array(values, float), style="dots")
            y_label = unit.replace("°", "degrees")
            charts.append(Chart(label, "Channel", y_label, (dots,), y_reach=(0,)))
    return charts


def without_panels(difference: CalibrationDifference) -> str:
    """Return what to say where there is no chart to draw."""
    if changed := sum(c.newly_placed or c.bad[0] != c.bad[1] for c in difference.channels):
        return f"{changed} channels differ in their state or their pose: see the table."
    return "No gain, pose, delay, offset or state differs."
