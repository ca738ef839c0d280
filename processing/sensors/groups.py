"""Groups of channels that people look at together."""

from collections.abc import Sequence

import numpy as np

from isofield.processing.sensors.layout import KINDS, MEASURING, Layout
from isofield.processing.types import Array

_SIDES = {
    "chest": {"left": (0, 1), "right": (0, -1), "upper": (1, 1), "lower": (1, -1)},
    "head": {"left": (0, -1), "right": (0, 1), "front": (1, 1), "back": (1, -1)},
}


def channel_groups(layout: Layout) -> dict[str, Array]:
    """Return rows by kind, by side of the subject, and by axis within triaxial cells."""
    groups = {kind: layout.pick((kind,), bad=True) for kind in KINDS}
    placed = layout.pick(MEASURING, bad=True, placed=True)
    if len(placed) > 3:
        sensors = layout.sensors(placed)
        positions = np.array([sensor.position for sensor in sensors])
        offsets = positions - (positions.min(0) + positions.max(0)) / 2
        for name, (axis, sign) in _SIDES.get(layout.frame, {}).items():
            groups[name] = placed[sign * offsets[:, axis] > 1e-3]
        endings = np.char.lower([layout.channels[row].name[-1:] for row in placed])
        if np.isin(endings, list("xyz")).all():
            groups |= {f"{axis} axes": placed[endings == axis] for axis in "xyz"}
    groups["bad"] = np.flatnonzero([channel.bad for channel in layout.channels])
    everything = np.arange(len(layout.channels))
    parts = {name: rows for name, rows in groups.items() if 0 < len(rows) < len(everything)}
    return {"all": everything, **parts}


def chosen_rows(layout: Layout, names: Sequence[str]) -> Array:
    """Return the rows of channels and groups. A channel's name goes before a group's."""
    groups, known = channel_groups(layout), {name.casefold() for name in layout.names}
    groups |= {kind: layout.pick((kind,), bad=True) for kind in {c.kind for c in layout.channels}}
    rows: list[int] = []
    for name in (name.strip() for name in names):
        is_group = name.casefold() in groups and name.casefold() not in known
        rows += list(groups[name.casefold()]) if is_group else layout.rows_named([name])
    return np.unique(rows) if rows else groups["all"]
