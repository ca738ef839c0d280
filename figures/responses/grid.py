"""Each sensor's average, drawn at its place."""

from collections.abc import Sequence

import numpy as np

from isofield import resources
from isofield.figures.charts import CONDITION_COLOURS, Chart, Series
from isofield.figures.maps import channel_places
from isofield.figures.responses.kinds import SensorKind
from isofield.processing.responses.evoked import Evoked
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.sources.maps import round_up
from isofield.processing.types import Array
from isofield.workflows.sources.response import Response

_FACING = 0.7
"""A sensor within 45° of the chest's normal shows the field that MCG readers know."""
_WIDTH, _HEIGHT = 0.86, 0.6
"""Of the spacing between sensors: a curve's length, and the tallest one's height above zero."""
_APART = 0.18
_MOST_NAMED = 70
"""With more sensors, the names would cover the curves."""


def _shown_rows(layout: Layout) -> Array:
    """Return the good sensors of one unit; on a chest, those that face it, if enough do."""
    rows = layout.pick(MEASURING, placed=True)
    rows = rows[min(layout.by_unit(rows), key=len)] if len(rows) else rows
    if layout.body == "chest":
        facing = np.array(
            [abs(sensor.normal[2]) > _FACING for sensor in layout.sensors(rows)], bool
        )
        rows = rows[facing] if facing.sum() >= len(rows) / 4 else rows
    return rows


def _places(layout: Layout, rows: Array, kind: SensorKind | None) -> Array:
    """The axes or the planar pair of one sensor on a head lie one above the other."""
    if kind is not None and kind.sites and layout.channels[rows[0]].sensor is None:
        xy = kind.sites.xy
        nearest = np.sort(np.linalg.norm(xy[:, None] - xy, axis=2))[:, 1]
        return np.asarray(xy[kind.sites.members] / np.median(nearest))
    return channel_places(layout, rows, ring=0 if kind is None else _APART)


def sensor_grid(
    response: Response, overlaid: Sequence[Evoked] = (), kind: SensorKind | None = None
) -> Chart | None:
    """Return all the curves on one scale, or None where the sensors have no places.

    Those of `overlaid` take the place of the response's own, and `kind` chooses the channels.
    """
    layout, rows = response.layout, _shown_rows(response.layout)
    if kind is not None:
        rows = np.intersect1d(kind.rows, layout.pick(MEASURING, placed=True))
        rows = kind.sites.rows if kind.sites and not len(rows) else rows
    if len(rows) < 2:
        return None
    places = _places(layout, rows, kind)
    unit, factor = display_unit(layout.channels[rows[0]].unit, layout.body)
    unit, factor = (kind.unit, kind.factor) if kind else (unit, factor)
    start, stop = response.spans.get("Whole beat", response.times_s[[0, -1]])
    within = (response.times_s >= start - 0.05) & (response.times_s <= stop + 0.05)
    times, curves = response.times_s[within], {}
    for one in overlaid:
        if len(one.times_s) == len(within):
            curves[one.name] = factor * one.values[rows][:, within]
    curves = curves or {"": factor * response.values[rows][:, within]}
    tallest = float(np.nanmax(np.abs(list(curves.values())))) or 1.0
    per_s, per_unit = _WIDTH / np.ptp(times), _HEIGHT / tallest
    left = places[:, :1] - _WIDTH / 2

    def lines(x: Array, y: Array, colour: str, name: str = "") -> Series:
        x, y = (np.column_stack([part, np.full(len(part), np.nan)]).ravel() for part in (x, y))
        return Series(x, y, name, colour)

    level = places[:, 1:]
    series = [
        lines(np.add(left, (0, _WIDTH)), np.add(level, (0, 0)), "line"),
        *(
            lines(left + per_s * (times - times[0]), level + per_unit * values, colour, name)
            for (name, values), colour in zip(curves.items(), CONDITION_COLOURS, strict=False)
        ),
    ]

    texts = []
    if len(np.unique(places, axis=0)) == len(rows) <= _MOST_NAMED:
        texts = [
            (x - _WIDTH / 2, y + 0.42, layout.names[r])
            for (x, y), r in zip(places, rows, strict=True)
        ]
    x, y = left.min(), level.min() - 1.15
    bar_s, bar = round_up(np.ptp(times) / 4), round_up(tallest / 3)
    series.append(
        Series(
            x + per_s * np.array([0, 0, bar_s]), y + per_unit * np.array([bar, 0, 0]), colour="text"
        )
    )
    texts.append((x + per_s * bar_s + 0.05, y + 0.2, f"{1e3 * bar_s:g} ms, {bar:g} {unit}"))
    title = resources.load_json("maps.json")["views"][layout.frame]
    reach = (level.max() + _HEIGHT,)
    return Chart(title, "", "", tuple(series), "bare", y_reach=reach, texts=tuple(texts))
