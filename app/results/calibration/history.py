"""An array's calibrations in order, and the difference between two."""

from dataclasses import dataclass

import numpy as np

from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import quantity
from isofield.processing.sensors.calibration import Calibration, Trim
from isofield.recordings.calibrations import history_of, read_calibration
from isofield.workflows.results import Json, rounded

_COLUMNS = {
    "gain_percent": ("Scale", "%", 3),
    "moved_mm": ("Moved", "mm", 2),
    "turned_deg": ("Turned", "°", 2),
    "delay_us": ("Delay", "µs", 1),
    "offset_pt": ("Offset", "pT", 1),
}


def list_history(array: str) -> list[Json]:
    entries = []
    for number, path in enumerate(history_of(array), 1):
        calibration = read_calibration(path)
        last = calibration.procedures[-1] if calibration.procedures else {}
        entries.append(
            {
                "number": number,
                "date": calibration.date,
                "procedure": last.get("name", ""),
                "summary": last.get("summary", ""),
                "doubts": last.get("doubts", []),
                "file": str(path),
            }
        )
    return entries


@dataclass(frozen=True, eq=False)
class Difference:
    channels: list[Json]
    table: list[tuple[str, ...]]
    panels: list[Panel]


def _change(first: Trim, second: Trim) -> Json:
    """A pose that one of the two does not state has no difference."""
    moved = turned = None
    if first.position and second.position:
        moved = np.linalg.norm(np.subtract(second.position, first.position))
    if first.direction and second.direction:
        sine = np.linalg.norm(np.cross(first.direction, second.direction))
        turned = np.degrees(np.arctan2(sine, np.dot(first.direction, second.direction)))
    alike = (first.tesla_per_volt is None) == (second.tesla_per_volt is None)
    return {
        "gain_percent": rounded(second.factor / first.factor - 1, 4, 100) if alike else None,
        "moved_mm": rounded(moved, 3, 1e3),
        "turned_deg": rounded(turned, 3),
        "delay_us": rounded(second.delay_s - first.delay_s, 2, 1e6),
        "offset_pt": rounded(second.offset - first.offset, 2, 1e12),
        "bad": [first.bad, second.bad],
    }


def compare_calibrations(first: Calibration, second: Calibration) -> Difference:
    names = dict.fromkeys([*first.channels, *second.channels])
    channels = [
        {
            "name": name,
            **_change(first.channels.get(name, Trim()), second.channels.get(name, Trim())),
        }
        for name in names
    ]
    states = {(False, True): "now bad", (True, False): "now good", (True, True): "bad"}
    table = [("Channel", *(label for label, _, _ in _COLUMNS.values()), "State")] + [
        (
            c["name"],
            *(quantity(c[k], unit, n) for k, (_, unit, n) in _COLUMNS.items()),
            states.get(tuple(c["bad"]), ""),
        )
        for c in channels
    ]
    numbers = np.arange(1, len(channels) + 1)
    panels: list[Panel] = [
        Chart(
            label,
            "Channel",
            unit.replace("°", "degrees"),
            (Series(numbers, np.array([c[key] for c in channels], float), style="dots"),),
            y_reach=(0,),
        )
        for key, (label, unit, _) in _COLUMNS.items()
        if any(c[key] for c in channels)
    ]
    return Difference(channels, table, panels)
