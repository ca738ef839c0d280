"""Maps and dipoles through a beat or a response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isofield.app.results.summary import instant_json
from isofield.app.results.views import ResponseView
from isofield.figures.bodies import body_charts
from isofield.figures.charts import Chart, Series
from isofield.figures.maps import MapDrawing, draw_instant
from isofield.processing.errors import IsofieldError
from isofield.processing.sources.dipoles import Dipole
from isofield.processing.sources.localiser import Instant
from isofield.processing.sources.model import SourceModel
from isofield.processing.types import Array, Progress, no_progress
from isofield.workflows.results import Json, rounded

_MOST_INSTANTS = 200
_CLEAR, _FAINTEST = 3.0, 0.03
_PATH_COLOURS = {"P": "text", "QRS": "trace", "ST–T": "cursor"}
_MAP_MEASURES = {
    "map_angle_deg": ("Map angle", "degrees", (-180.0, 180.0)),
    "current_angle_deg": ("Current angle", "degrees", (-180.0, 180.0)),
    "pole_distance_mm": ("Pole distance", "mm", (60.0, 140.0)),
    "pole_ratio": ("Pole ratio", "", (0.5, 1.5)),
}
_FIT_MEASURES = {
    "gof_percent": ("Goodness of fit", "%", (90.0, 100.0)),
    "confidence_mm": ("95 % within", "mm", (0.0, 5.0)),
}


@dataclass(frozen=True, eq=False)
class Course:
    """Where an instant is not `clear` of the noise, it has a map to look at but no measures."""

    response: ResponseView
    model: SourceModel
    times_s: Array
    instants: list[Instant]
    clear: Array

    @cached_property
    def dipoles(self) -> list[Dipole | None]:
        return [
            i.dipole if clear else None for i, clear in zip(self.instants, self.clear, strict=True)
        ]

    @cached_property
    def _peaks(self) -> Array:
        return np.array([instant.map.peak if instant.map else 0 for instant in self.instants])

    @cached_property
    def json(self) -> list[Json]:
        layout = self.model.layout
        return [
            {"time_ms": rounded(at, 1, 1e3), **instant_json(instant if clear else None, layout)}
            for at, instant, clear in zip(self.times_s, self.instants, self.clear, strict=True)
        ]

    def index(self, time_s: float) -> int:
        return int(np.abs(self.times_s - time_s).argmin())

    def drawing(self, index: int, *, own_scale: bool = False) -> MapDrawing | None:
        instant = Instant(self.instants[index].map, self.dipoles[index])
        return draw_instant(instant, self.model, None if own_scale else float(self._peaks.max()))

    def strip(self, count: int = 8) -> dict[str, MapDrawing]:
        """Return maps that lie closer in time where the field is strong, each on its own scale."""
        weight = np.cumsum(np.sqrt(self._peaks) * (self.clear + 0.01))
        places = np.unique(np.searchsorted(weight, weight[-1] * (np.arange(count) + 0.5) / count))
        drawings = ((self.times_s[i], self.drawing(i, own_scale=True)) for i in places.tolist())
        return {f"{round(1e3 * at)} ms": drawing for at, drawing in drawings if drawing}

    def _chart(
        self, title: str, unit: str, reach: tuple[float, float], values: list[float | None]
    ) -> Chart:
        times = 1e3 * self.times_s
        dots = Series(times, np.array(values, float), style="dots")
        return Chart(
            title, "Time (ms)", unit, (dots,), x_reach=(times[0], times[-1]), y_reach=reach
        )

    def map_charts(self) -> list[Chart]:
        if self.model.layout.body != "chest":
            return []
        return [
            self._chart(*names, [row[key] for row in self.json])
            for key, names in _MAP_MEASURES.items()
        ]

    def fit_charts(self) -> list[Chart]:
        return [
            self._chart(*names, [row["dipole"] and row["dipole"][key] for row in self.json])
            for key, names in _FIT_MEASURES.items()
        ]

    def body_charts(self, index: int | None = None) -> list[Chart]:
        waves = {name: span for name, span in self.response.spans.items() if name in _PATH_COLOURS}
        paths = []
        for name, (start, stop) in (waves or {"": (-np.inf, np.inf)}).items():
            within = np.flatnonzero((self.times_s >= start) & (self.times_s <= stop))
            if any(dipoles := [self.dipoles[i] for i in within]):
                paths.append((name, _PATH_COLOURS.get(name, "trace"), dipoles))
        current = None if index is None else self.dipoles[index]
        model = self.model
        return body_charts(model.layout, model.conductor, self.response.landmark, paths, current)


def follow(
    response: ResponseView,
    span: tuple[float, float] | None = None,
    progress: Progress = no_progress,
    every_s: float = 0.002,
) -> Course:
    """Map and fit the response over a span, by default its first."""
    if (localiser := response.localiser) is None:
        raise IsofieldError(response.no_map)
    times = response.times_s
    start, stop = span or next(iter(response.spans.values()), (times[0], times[-1]))
    first, last = (int(np.abs(times - at).argmin()) for at in sorted((start, stop)))
    every = max(
        1, round(every_s * (len(times) - 1) / np.ptp(times)), -((first - last) // _MOST_INSTANTS)
    )
    samples = np.arange(first, last + 1, every)
    rows, clear = localiser.model.rows, np.ones(len(samples), bool)
    if response.noise is not None:
        strength, noise = (
            np.linalg.norm(values[rows] / response.layout.equal_noise(rows)[:, None], axis=0)
            for values in (response.values, response.noise)
        )
        clear = strength[samples] > max(_CLEAR * np.median(noise), _FAINTEST * strength.max())
    instants = localiser.each(response.values[:, samples], progress)
    return Course(response, localiser.model, times[samples], instants, clear)
