"""Pictures of results, drawn without Qt so that they need no display."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from isofield import resources
from isofield.app.results.summary import instant_json
from isofield.app.results.text import NOT_MEASURED, dipole_rows, map_rows
from isofield.processing.cardiac.analysis import CardiacAnalysis
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.sources.localiser import Instant
from isofield.processing.sources.maps import contour_scale
from isofield.processing.traces import butterfly
from isofield.processing.types import Array
from isofield.recordings.output import check_output, whole_file

_FORMATS = ("png", "svg", "pdf")


def check_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower().lstrip(".") not in _FORMATS:
        raise IsofieldError(f"{path}: a picture's name must end in .{', .'.join(_FORMATS)}")
    check_output(path, overwrite)


def draw_beat(path: Path, analysis: CardiacAnalysis, title: str, overwrite: bool) -> None:
    assert analysis.average is not None
    peaks = {
        f"{name.upper()} peak": (peak.time_s, peak.instant) for name, peak in analysis.peaks.items()
    }
    title = f"{title}: average of {analysis.average.count} beats"
    beat = analysis.average
    draw_response(path, beat.times_s, beat.values, analysis.layout, peaks, title, overwrite)


def draw_response(
    path: Path,
    times_s: Array,
    values: Array,
    layout: Layout,
    instants: Mapping[str, tuple[float, Instant | None]],
    title: str,
    overwrite: bool,
) -> None:
    """Draw a butterfly plot of [channels, samples], and beside it the map of each instant."""
    mapped = {name: pair for name, pair in instants.items() if pair[1] and pair[1].map}
    figure = Figure(figsize=(6 + 4.6 * len(mapped), 4.9), layout="constrained")
    figure.suptitle(title, parse_math=False)
    traces, *maps = figure.subplots(1, 1 + len(mapped), squeeze=False)[0]
    shown, unit = butterfly(values, layout)
    traces.plot(times_s * 1e3, shown.T, color="#1f5fa8", linewidth=0.6, alpha=0.8)
    traces.set(xlabel="Time (ms)", ylabel=unit)
    traces.margins(x=0)
    for time_s, _ in instants.values():
        traces.axvline(time_s * 1e3, color="#c8551b", linewidth=0.8)
    for axes, (name, (time_s, instant)) in zip(maps, mapped.items(), strict=True):
        assert instant is not None
        _draw_map(axes, instant, layout, f"{name}, {time_s * 1e3:.0f} ms")
    with whole_file(path, overwrite) as partial:
        figure.savefig(partial, format=path.suffix.lower().lstrip("."), dpi=110)


def _draw_map(axes: Axes, instant: Instant, layout: Layout, name: str) -> None:
    field, style = instant.map, resources.load_json("maps.json")
    assert field is not None
    unit, factor = display_unit(field.unit, field.body)
    step, limit = contour_scale(field.peak * factor)
    levels, grid = np.arange(-limit, limit + step / 2, step), (field.x * 1e3, field.y * 1e3)
    colours = LinearSegmentedColormap.from_list("isofield", style["colours"])
    values = np.clip(field.values * factor, -limit, limit)
    filled = axes.contourf(*grid, values, levels, cmap=colours)
    lines = axes.contour(*grid, values, levels, colors="#333333", linewidths=0.4)
    outline = Polygon(field.outline * 1e3, fill=False, edgecolor="#777777")
    axes.add_patch(outline)
    filled.set_clip_path(outline)
    lines.set_clip_path(outline)
    axes.figure.colorbar(filled, ax=axes, shrink=0.8, label=f"{unit}, contours every {step:g}")
    axes.plot(*field.sensors_xy.T * 1e3, ".", color="#444444", markersize=3)
    centres, vectors = field.arrows()
    axes.quiver(
        *centres.T * 1e3,
        *vectors.T * 1e3,
        angles="xy",
        scale_units="xy",
        scale=1,
        pivot="mid",
        width=0.005,
    )
    for pole, sign in zip(field.poles, "+−", strict=True):
        if not pole.on_edge:
            axes.annotate(
                sign,
                (pole.xy[0] * 1e3, pole.xy[1] * 1e3),
                color="white",
                size=18,
                ha="center",
                va="center",
            )
    measures = instant_json(instant, layout)
    rows = [map_rows(measures)[0], dipole_rows(measures["dipole"])[0]]
    found = "; ".join(f"{label} {text}" for label, text in rows if text != NOT_MEASURED)
    axes.set_title(f"{name}\n{found}", size=10)
    axes.set(aspect="equal", xlabel=f"{style['views'][layout.frame]} (mm)")
    axes.use_sticky_edges = False
    axes.margins(0.03)
