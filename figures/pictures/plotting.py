"""The picture of any result."""

from dataclasses import replace
from functools import singledispatch
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from isofield.figures.calibration.views import calibration_figure
from isofield.figures.cardiac.comparison import comparison_panels
from isofield.figures.cardiac.views import peak_maps
from isofield.figures.charts import Panel
from isofield.figures.descriptions import labelled
from isofield.figures.design import design_figure
from isofield.figures.fetal import charts
from isofield.figures.meg.components import components_panels
from isofield.figures.meg.conditions import conditions_panels
from isofield.figures.meg.images import image_charts, point_chart
from isofield.figures.meg.oscillations import averaged_channels, oscillations_panels
from isofield.figures.pictures.canvas import panel_figure
from isofield.figures.responses.course import course_view
from isofield.figures.responses.views import evoked_view, view_of
from isofield.figures.signals.movement import movement_charts
from isofield.figures.signals.spectra import spectrum_charts
from isofield.processing.errors import IsofieldError
from isofield.workflows.calibration.result import CalibrationResult
from isofield.workflows.cardiac.comparison import HeartComparison
from isofield.workflows.cardiac.fetal.result import PregnancyResult
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.evoked.averaging import Averages
from isofield.workflows.evoked.fitting import Fit
from isofield.workflows.gradiometers import Design
from isofield.workflows.meg.components import Components
from isofield.workflows.meg.imaging import METHODS, SourceImage
from isofield.workflows.meg.time_frequency import TimeFrequency
from isofield.workflows.results import Result
from isofield.workflows.signals.movement import MovementTrack
from isofield.workflows.signals.spectra import Spectra

Picture = tuple[str, list[Panel]]
"""A title, and what is drawn under it."""


def _title(file: str, simulated: bool) -> str:
    return labelled(Path(file).name, simulated)


@singledispatch
def picture_of(result: object) -> Picture:
    raise IsofieldError(f"there is no picture of a {type(result).__name__}")


@picture_of.register
def _heart(heart: HeartResult) -> Picture:
    panels: list[Panel] = []
    if heart.average is not None:
        panels = [view_of(heart.average).chart(), *peak_maps(heart.cardiac).items()]
    return _title(heart.file, heart.simulated), panels


@picture_of.register
def _pregnancy(result: PregnancyResult) -> Picture:
    panels: list[Panel] = [
        charts.rate_paper(result, 0, charts.duration_s(result)),
        charts.separated_traces(result, charts.eventful_start_s(result)),
    ]
    for fetus in result.fetuses:
        if fetus.average is not None:
            name, chart = charts.name_of(fetus.number), view_of(fetus.average).chart()
            panels.append(replace(chart, title=f"{name}: {chart.title.lower()}"))
            maps = list(peak_maps(fetus.cardiac).items())[:1]
            panels += [(f"{name}: {title}", drawing) for title, drawing in maps]
    return _title(result.file, result.simulated), panels


@picture_of.register
def _comparison(comparison: HeartComparison) -> Picture:
    names = (_title(heart.file, heart.simulated) for heart in (comparison.first, comparison.second))
    return " and ".join(names), comparison_panels(comparison)


@picture_of.register
def _averages(averages: Averages) -> Picture:
    views = (evoked_view(one, averages.header.layout, None) for one in averages.responses)
    is_head = averages.header.layout.body == "head"
    panels = conditions_panels(averages) if is_head else [view.chart() for view in views]
    return _title(averages.file, averages.header.is_simulated), [*panels]


@picture_of.register
def _components(found: Components) -> Picture:
    return _title(found.file, found.simulated), components_panels(found)


@picture_of.register
def _oscillations(found: TimeFrequency) -> Picture:
    title = f"{_title(found.file, found.simulated)}: {averaged_channels(found)}"
    return title, oscillations_panels(found)


@picture_of.register
def _image(image: SourceImage) -> Picture:
    title = f"{_title(image.file, image.simulated)}: {image.condition}, {METHODS[image.method]}"
    return title, [*image_charts(image, image.time_course), point_chart(image, image.time_course)]


@picture_of.register
def _fit(fit: Fit) -> Picture:
    view, times_s = view_of(fit.response), [(one.time_ms or 0) / 1e3 for one in fit.dipoles]
    best = times_s[np.argmax([one.gof_percent or -1 for one in fit.dipoles])]
    course = course_view(view, (times_s[0], times_s[-1]), count=fit.count)
    maps = view.at(best).titled("Best fit", best)
    if fit.count == 2:  # the map's own dipole is that of a single fit
        maps = {f"At {1e3 * best:.0f} ms": replace(m, dipole=m.dipole[:0]) for m in maps.values()}
    return _title(fit.file, fit.simulated), [
        view.chart(best),
        *maps.items(),
        course.fit_charts()[0],
        *course.body_charts(course.index(best)),
    ]


@picture_of.register
def _spectra(spectra: Spectra) -> Picture:
    return _title(spectra.file, spectra.simulated), [*spectrum_charts(spectra)]


@picture_of.register
def _movement(track: MovementTrack) -> Picture:
    return _title(track.file, track.simulated), movement_charts(track)


picture_of.register(CalibrationResult, calibration_figure)
picture_of.register(Design, design_figure)


def drawn(result: object) -> Picture:
    """Return a result's picture, or refuse where it has nothing to show."""
    title, panels = picture_of(result)
    if not panels:
        raise IsofieldError(f"{title}: there is no average to draw")
    return title, panels


def plot(result: Result) -> Figure:
    """Return a matplotlib figure of a result, as its command draws it.

    It takes those of `analyse`, `compare`, `average`, `fit_dipoles`, `image_sources`,
    `time_frequency`, `components`, `spectrum`, `follow_movement`, `calibrate` and `design`. The
    recording may be closed, and no display is needed.
    """
    return panel_figure(*drawn(result))
