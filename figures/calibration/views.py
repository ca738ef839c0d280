"""How each procedure's result is shown. One with no pictures of its own gets plain ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from isofield.figures.calibration import cells, check, gain, match, poses, track
from isofield.figures.calibration.parts import Table, channel_numbers
from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import NOT_MEASURED
from isofield.processing.settings import as_text
from isofield.workflows.calibration.procedure import Status
from isofield.workflows.calibration.procedures.cells import TurnSoFar
from isofield.workflows.calibration.procedures.gain_results import SweepSoFar
from isofield.workflows.calibration.procedures.track import TrackSoFar
from isofield.workflows.calibration.registry import PROCEDURES
from isofield.workflows.calibration.result import CalibrationResult

_VIEWS = {
    "check": check,
    "poses": poses,
    "track": track,
    "cells": cells,
    "gain": gain,
    "match": match,
}
"""For a procedure's name, the module that has its `table` and its `panels`."""
_SO_FAR: dict[type[Status], Callable[[Any], list[Panel]]] = {
    TurnSoFar: cells.panels_so_far,
    SweepSoFar: gain.panels_so_far,
    TrackSoFar: track.panels_so_far,
}


def calibration_title(result: CalibrationResult) -> str:
    title = f"{PROCEDURES[result.procedure].title}: {result.array or result.file}"
    return f"{title} (simulated)" if result.simulated else title


def calibration_figure(result: CalibrationResult) -> tuple[str, list[Panel]]:
    """Return the title and the panels."""
    view = _VIEWS.get(result.procedure)
    return calibration_title(result), view.panels(result) if view else _plain_panels(result)


def calibration_table(result: CalibrationResult) -> Table:
    view = _VIEWS.get(result.procedure)
    return view.table(result) if view else _plain_table(result)


def status_panels(status: Status) -> list[Panel]:
    """Return what there is to show while a procedure runs."""
    return _SO_FAR[type(status)](status) if type(status) in _SO_FAR else []


def _measured(result: CalibrationResult) -> dict[str, list[Any]]:
    """Return each quantity that was measured, with its value in each channel."""
    changes = result.changes.values()
    names = dict.fromkeys(name for change in changes for name in change)
    return {name: [change.get(name) for change in changes] for name in names}


def _plain_table(result: CalibrationResult) -> Table:
    measured = _measured(result)
    rows = [
        (name, *(as_text(value) or NOT_MEASURED for value in values))
        for name, *values in zip(result.changes, *measured.values(), strict=True)
    ]
    return [("Channel", *measured), *rows]


def _plain_panels(result: CalibrationResult) -> list[Panel]:
    """Return a chart of each quantity's size, in SI units."""
    charts: list[Panel] = []
    for name, values in _measured(result).items():
        sizes = [np.linalg.norm(value) if isinstance(value, tuple) else value for value in values]
        dots = Series(channel_numbers(values), np.array(sizes, float), style="dots")
        charts.append(Chart(name, "Channel", "SI units", (dots,)))
    return charts
