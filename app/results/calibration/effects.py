"""What a calibration changes: in the sensors' places, and in a map."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from isofield.app.results.calibration.procedure import before_and_after
from isofield.devices.simulator.model import Simulation
from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.maps import draw_instant
from isofield.figures.text import Rows
from isofield.processing.calibration.applying import calibrated, trim_of
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.array import SensorArray, fit_sphere
from isofield.processing.sensors.calibration import Calibration
from isofield.processing.sensors.layout import MAGNETIC, MEASURING, Layout
from isofield.processing.sources.forward import HalfSpace, Sphere
from isofield.processing.sources.localiser import Localiser
from isofield.processing.sources.model import default_conductor
from isofield.processing.sources.surfaces import unroll
from isofield.processing.types import Array

Changes = Mapping[str, Mapping[str, Any]]


def with_changes(layout: Layout, changes: Changes) -> tuple[Layout, Array]:
    """Return the layout as it will be, and the factor on each channel's readings."""
    trims = {name: replace(trim_of(layout, name), **changes.get(name, {})) for name in layout.names}
    return calibrated(layout, Calibration("", "", trims))


def pose_chart(layout: Layout, before: Array, after: Array) -> Chart:
    """Show [n, 3] places from the front, or a cap unrolled from above."""
    centre, radius = fit_sphere(before)
    old, new = (
        1e3 * (unroll(p - centre, radius) if layout.body == "head" else p[:, :2])
        for p in (before, after)
    )
    x, y = np.stack([old, new, np.full_like(old, np.nan)], 1).reshape(-1, 2).T
    dots = before_and_after(old[:, 0], old[:, 1], new[:, 1])
    series = Series(x, y, colour="muted"), dots[0], replace(dots[1], x=new[:, 0])
    return Chart("The sensors' places", "x (mm)", "y (mm)", series, "equal")


def effect_on_maps(layout: Layout, changes: Changes) -> tuple[list[Panel], Rows]:
    """Map what the array, as it was just measured, reads of a test dipole: both ways."""
    after, factors = with_changes(layout, changes)
    rows, fields = layout.pick(MEASURING, placed=True), np.zeros(len(layout.channels))
    try:
        body, array = default_conductor(layout), SensorArray(after.sensors(rows))
        nominal = SensorArray(layout.sensors(rows))
        shifts = np.linalg.norm(array.positions - nominal.positions, axis=1)
        under = array.positions[shifts.argmax()]
        if isinstance(body, Sphere):
            way = (under - body.centre) / np.linalg.norm(under - body.centre)
            place, size = body.centre + 0.7 * body.radius * way, 3e-8
        else:
            assert isinstance(body, HalfSpace)
            place = np.array([*(under + array.positions.mean(0))[:2] / 2, body.surface_z - 0.07])
            size = 1e-5
        axis = body.audible_axes(place[None])[0, 0]
        fields[rows] = size * axis @ body.lead_field(array, place[None])[0]
        views = [(Localiser(layout, body), fields / factors), (Localiser(after, body), fields)]
        instants = [localiser.at(read) for localiser, read in views]
        wrong = fields / factors
        wrong[rows] -= size * axis @ body.lead_field(nominal, place[None])[0]
        error = replace(views[0][0].at(wrong), dipole=None)
    except IsofieldError:
        return [], []
    peak = max((instant.map.peak for instant in instants if instant.map), default=None)
    drawings = [
        draw_instant(i, localiser.model, peak)
        for i, (localiser, _) in zip(instants, views, strict=True)
    ] + [draw_instant(error, views[0][0].model)]
    titles = ("A test dipole, mapped before", "The same, mapped after", "The error that is gone")
    panels: list[Panel] = [
        (t, drawing) for t, drawing in zip(titles, drawings, strict=True) if drawing
    ]
    if (dipole := instants[0].dipole) is None:
        return panels, []
    off_mm = 1e3 * np.linalg.norm(dipole.position - place)
    text = f"{off_mm:.1f} mm off, fit {100 * dipole.goodness:.1f} %"
    return panels, [("Test dipole, before", text)]


def hidden_errors(simulation: Simulation, layout: Layout, changes: Changes) -> Rows:
    """Return how far the simulator's real sensors are from the layout's, before and after."""
    rows = layout.pick(MAGNETIC, bad=True, placed=True)
    changed = np.array([layout.names[row] in changes for row in rows])
    built: Sequence[Any] = [
        sensor for sensor, used in zip(simulation.built, changed, strict=True) if used
    ]
    figures, fields = [], {key for change in changes.values() for key in change}
    for state in (layout, with_changes(layout, changes)[0]):
        known = replace(state, placement=None).sensors(rows[changed])
        gains = np.array(
            [
                b.weights[0] / k.weights[0] * trim_of(state, state.names[r]).factor
                for b, k, r in zip(built, known, rows[changed], strict=True)
            ]
        )
        apart = np.array([b.position - k.position for b, k in zip(built, known, strict=True)])
        # What is common to all cannot be told from where the array stands.
        places = np.array([k.position for k in known])
        rigid = np.concatenate(
            [np.broadcast_to(np.eye(3), (len(places), 3, 3)), np.cross(np.eye(3), places[:, None])],
            1,
        ).mT.reshape(-1, 6)
        apart = apart.ravel() - rigid @ np.linalg.lstsq(rigid, apart.ravel(), rcond=None)[0]
        figures.append(
            (
                100 * np.abs(gains / gains.mean() - 1).max(),
                1e3 * np.linalg.norm(apart.reshape(-1, 3), axis=1).max(),
            )
        )
    (gain, shift), (gain_left, shift_left) = figures
    found = [("Hidden gain error", f"{gain:.2f} % → {gain_left:.2f} %")] * ("gain" in fields)
    return found + [("Hidden place error", f"{shift:.2f} mm → {shift_left:.2f} mm")] * (
        fields >= {"position", "gain"}
    )
