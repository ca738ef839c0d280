"""A subject's pose against time, as charts and rows."""

from collections.abc import Sequence

import numpy as np

from isofield.figures.charts import Chart, Panel, Series
from isofield.processing.sensors.poses import Pose
from isofield.processing.types import Array
from isofield.workflows.signals.movement import MovementTrack, in_mm_and_degrees

_COLOURS = ("trace", "cursor", "good")
_LEAST_REACH = (-1.0, 1.0)
"""Millimetres or degrees, so that a still subject's noise is not blown up."""
_BREAK = 2.5
"""Times the usual step between poses. Across a longer one nothing is known, or drawn."""


def _chart(title: str, unit: str, times_s: Array, values: Array, *more: Series) -> Chart:
    steps = np.diff(times_s)
    breaks = 1 + np.flatnonzero(steps > _BREAK * np.median(steps) if len(steps) else [])
    series = (
        Series(np.insert(times_s, breaks, np.nan), np.insert(course, breaks, np.nan), axis, colour)
        for course, axis, colour in zip(values.T, "xyz", _COLOURS, strict=True)
    )
    return Chart(title, "Time (s)", unit, (*series, *more), y_reach=_LEAST_REACH)


def movement_charts(track: MovementTrack) -> list[Panel]:
    times = np.array([pose.time_s for pose in track.poses])
    shifts, turns = np.array([(pose.shift_mm, pose.turn_deg) for pose in track.poses]).swapaxes(
        0, 1
    )
    marked = np.array(
        [at for e in track.events for at in np.arange(e.start_s, e.start_s + e.duration_s, 0.1)]
    )
    events = [Series(marked, 0 * marked, "bad, or a slip", "danger", "dots")] if len(marked) else []
    return [
        _chart("Shift from the first pose", "mm", times, shifts, *events),
        _chart("Turn about each axis", "degrees", times, turns, *events),
    ]


def movement_rows(track: MovementTrack) -> list[tuple[str, str]]:
    return [
        ("Greatest shift", f"{track.greatest_shift_mm:.1f} mm"),
        ("Greatest turn", f"{track.greatest_turn_deg:.1f}°"),
        ("Not corrected", f"{track.uncorrected_s:.2f} s"),
        *((f"At {event.start_s:.2f} s", event.text) for event in track.events),
    ]


def live_movement(poses: Sequence[Pose], rate_hz: float) -> Chart:
    """Return one small chart, with the size of the shift and of the turn."""
    times = np.array([pose.sample - poses[-1].sample for pose in poses]) / rate_hz
    shift, turn = np.linalg.norm(in_mm_and_degrees(poses).reshape(-1, 2, 3), axis=2).T
    series = (
        Series(times, shift, f"{shift[-1]:.1f} mm", "trace"),
        Series(times, turn, f"{turn[-1]:.1f}°", "cursor"),
    )
    return Chart("Movement", "Time (s)", "mm, degrees", series, y_reach=(0, 5))
