"""An array's track as a table and charts."""

from collections.abc import Sequence

import numpy as np

from isofield.figures.calibration.parts import (
    Table,
    before_and_after,
    pose_chart,
)
from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import quantity
from isofield.processing.calibration.tracking import Fix
from isofield.processing.types import Array
from isofield.workflows.calibration.procedures.track import TrackResult, TrackSoFar


def table(result: TrackResult) -> Table:
    rows = [
        (
            slip.cell,
            quantity(slip.time_s, "s", 1),
            quantity(slip.shift_mm, "mm", 1),
            quantity(slip.turn_deg, "°", 1),
        )
        for slip in result.slips
    ]
    return [("Sensor", "Slipped at", "Shift", "Turn"), *rows]


def panels(result: TrackResult) -> list[Panel]:
    times, before, after = np.array([(f.time_s, f.before, f.after) for f in result.fixes[1:]]).T
    left = before_and_after(times, 100 * before, 100 * after)
    turns_deg = np.degrees([fix.pose[3:] for fix in result.fixes])
    return [
        _shift_chart(result.fixes),
        _motion_chart("The array's turn", "degrees", result.fixes, turns_deg),
        Chart("Residuals, held still and tracked", "Time (s)", "% of the field", left, log="y"),
        pose_chart(result.header.layout, *result.positions),
    ]


def panels_so_far(status: TrackSoFar) -> list[Panel]:
    return [_shift_chart(status.fixes)]


def _shift_chart(fixes: Sequence[Fix]) -> Chart:
    shifts_mm = 1e3 * np.array([fix.pose[:3] for fix in fixes])
    return _motion_chart("The array's shift", "mm", fixes, shifts_mm)


def _motion_chart(title: str, unit: str, fixes: Sequence[Fix], values: Array) -> Chart:
    times = np.array([fix.time_s for fix in fixes])
    series = tuple(
        Series(times, course, axis, colour)
        for course, axis, colour in zip(values.T, "xyz", ("trace", "cursor", "good"), strict=True)
    )
    return Chart(title, "Time (s)", unit, series)
