"""Self-localisation as a table, charts and maps."""

import numpy as np

from isofield.figures.calibration.parts import (
    Table,
    before_and_after,
    pose_chart,
    thinned,
)
from isofield.figures.charts import Chart, Panel
from isofield.figures.maps import draw_instant
from isofield.figures.text import quantity
from isofield.workflows.calibration.effects import MapEffect
from isofield.workflows.calibration.procedures.poses_results import PosesResult, uncertainties_shown

_MOST_READINGS = 1500
"""More dots would only cover one another."""
_LEAST_PERCENT = 1e-4
"""A zero has no place on a logarithmic axis."""


def table(result: PosesResult) -> Table:
    """The sensor that moved most comes first."""
    limits = uncertainties_shown(result.fit)
    rows = [
        (
            result.channels[n].name,
            quantity(1e3 * result.moved[n], "mm", 2),
            quantity(np.degrees(result.turned[n]), "°", 2),
            quantity(result.fit.gains[n], "", 4),
            *(f"{limit:.2g}" for limit in limits[n]),
        )
        for n in np.argsort(-result.moved.round(5), kind="stable")
    ]
    return [("Channel", "Moved", "Turned", "Gain", "± mm", "± °", "± %"), *rows]


def panels(result: PosesResult) -> list[Panel]:
    fit, shown = result.fit, thinned(result.readings, _MOST_READINGS)
    before, after = (100 * np.abs(left[shown]) + _LEAST_PERCENT for left in (fit.before, fit.after))
    residuals = before_and_after(1e3 * fit.distances[shown], before, after)
    nominal = np.array([sensor.position for sensor in result.nominal])
    return [
        pose_chart(result.header.layout, nominal, fit.positions),
        Chart("Residuals", "Distance of the pair (mm)", "% of the field", residuals, log="y"),
        *(_maps(result.effect) if result.effect else []),
    ]


def _maps(effect: MapEffect) -> list[Panel]:
    peak = max((one.map.peak for one in (effect.before, effect.after) if one.map), default=None)
    drawings = {
        "A test dipole, mapped before": draw_instant(effect.before, effect.model_before, peak),
        "The same, mapped after": draw_instant(effect.after, effect.model_after, peak),
        "The error that is gone": draw_instant(effect.error, effect.model_before),
    }
    return [(title, drawing) for title, drawing in drawings.items() if drawing]
