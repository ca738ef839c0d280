"""Refuse, by name, readings from which the poses cannot be had."""

from collections.abc import Sequence

import numpy as np
import scipy

from isofield.processing.calibration.coupling import COINCIDENT
from isofield.processing.calibration.poses.readings import Readings
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.coils import Sensor
from isofield.processing.types import Array

_FEWEST_OF_A_CHANNEL = 3
"""Readings for a channel's own unknowns: its gain and two angles."""
_FEWEST_OF_A_CELL = 7
"""Readings beside one for each gain: six for the pose, and one to check it."""
_STRONG = 0.4
"""Of a coil's field at that distance. A weaker reading is near a null, and swings with the pose."""
_WRONG_SCALE = 2
"""No array's gains are off by this factor, but a wrong unit or moment is."""
_SILENT = 0.15
"""Of the nominal readings. A sensor that is only misplaced or turned still gives more."""
_STRONGEST, _LOUD_PERCENTILE = 9, 70
"""Silence is judged on the three nearest cells' readings, at a rank that two wild ones spare."""


def _cells(sensors: Sequence[Sensor], names: Sequence[str]) -> tuple[Array, list[str]]:
    """Return each sensor's cell, and a label for each cell that names its channels."""
    titles, cell = np.unique([sensor.cell for sensor in sensors], return_inverse=True)
    members = (
        [names[row] for row in np.flatnonzero(cell == n).tolist()] for n in range(len(titles))
    )
    return cell, [
        f"{title} ({', '.join(rows)})" if rows != [title] else title
        for title, rows in zip(titles, members, strict=True)
    ]


def _refuse(flags: Array, labels: Sequence[str], message: str) -> None:
    if flags.any():
        raise IsofieldError(
            message.format(name_some((labels[n] for n in np.flatnonzero(flags).tolist()), 3))
        )


def check_readings(sensors: Sequence[Sensor], names: Sequence[str], readings: Readings) -> Readings:
    """Return the readings that can be used: those with a value, of another cell's coil."""
    cell, labels = _cells(sensors, names)
    positions = np.array([sensor.position for sensor in sensors])
    coils = (
        np.array([coil.position for coil in readings.external]) if readings.external else positions
    )
    apart = (
        np.linalg.norm(positions[readings.channels] - coils[readings.sources], axis=1) > COINCIDENT
    )
    if not readings.external:
        apart &= cell[readings.sources] != cell[readings.channels]
    readings = readings.only(np.isfinite(readings.fields) & apart)
    pairs = np.unique(np.column_stack([readings.sources, readings.channels]), axis=0)
    sources, channels = pairs.T
    if (
        len(pairs) < (unknowns := 6 * (len(labels) - (not readings.external)) + len(sensors))
        or not unknowns
    ):
        raise IsofieldError(f"too few fields: {len(pairs)} readings for {unknowns} unknowns")
    if not readings.external:
        if len(np.unique(sources)) == len(np.unique(cell[sources])):
            raise IsofieldError("too few fields: each sensor must emit along two axes or more")
        _refuse(
            np.bincount(cell[sources], minlength=len(labels)) == 0, labels, "nobody heard sensor {}"
        )
    few = np.bincount(channels, minlength=len(sensors)) < _FEWEST_OF_A_CHANNEL
    _refuse(few, names, "too few fields were read by channel {}")
    involved = cell[channels] if readings.external else np.append(cell[channels], cell[sources])
    few = np.bincount(involved, minlength=len(labels)) < _FEWEST_OF_A_CELL + np.bincount(cell)
    _refuse(few, labels, "too few fields to place sensor {}")
    if not readings.external:
        links = scipy.sparse.coo_array(
            (np.ones(len(pairs)), (cell[sources], cell[channels])), (len(labels),) * 2
        )
        zone = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        _refuse(
            zone != np.bincount(zone).argmax(),
            labels,
            "no reading links sensor {} to the rest: the zones must overlap",
        )
    return readings


def check_gains(
    sensors: Sequence[Sensor],
    names: Sequence[str],
    readings: Readings,
    nominal: Array,
    sizes: Array,
) -> None:
    """Refuse readings of quite another size than the `nominal` ones, in all or in one sensor."""
    strong = (np.abs(nominal) > _STRONG * sizes) & (sizes >= np.median(sizes))
    ratio = np.median(np.abs(readings.fields[strong] / nominal[strong])) if strong.any() else 1
    if not 1 / _WRONG_SCALE < ratio < _WRONG_SCALE:
        raise IsofieldError(
            f"the fields are {ratio:.3g} times what the geometry and the moment predict; "
            "check their units"
        )

    def silent(groups: Array, count: int) -> Array:
        strongest = (np.flatnonzero(groups == n) for n in range(count))
        chosen = (rows[np.argsort(-np.abs(nominal[rows]))[:_STRONGEST]] for rows in strongest)
        return np.array(
            [
                np.percentile(np.abs(readings.fields[r]), _LOUD_PERCENTILE)
                < _SILENT * np.median(np.abs(nominal[r]))
                for r in chosen
            ]
        )

    _refuse(
        silent(readings.channels, len(sensors)),
        names,
        "channel {} heard nothing; mend it, or skip it",
    )
    if not readings.external:
        cell, labels = _cells(sensors, names)
        _refuse(silent(cell[readings.sources], len(labels)), labels, "nobody heard sensor {}")
