"""Two scans side by side, with their difference."""

from dataclasses import dataclass

from isofield.figures.cardiac.views import beat_view
from isofield.figures.charts import Chart, Panel, many_lines
from isofield.figures.maps import MapDrawing, draw_instant
from isofield.figures.traces import butterfly
from isofield.processing.sources.localiser import Instant
from isofield.workflows.cardiac.comparison import HeartComparison
from isofield.workflows.cardiac.tracking import Measured


@dataclass(frozen=True, eq=False)
class MapPair:
    """The two maps on one scale, and the second less the first. Any may be missing."""

    first: MapDrawing | None
    second: MapDrawing | None
    difference: MapDrawing | None


def _instant(result: Measured, part: str) -> Instant | None:
    if part in result.analysis.peaks:
        return result.analysis.peaks[part].instant
    return result.repolarisation.integrals.get(part)


def compare_maps(first: Measured, second: Measured, part: str) -> MapPair:
    """`part` is a peak, `r` or `t`, or an integral, `qrs` or `st_t`."""
    instants = [_instant(result, part) for result in (first, second)]
    before, after = (instant.map if instant else None for instant in instants)
    alike = before and after and before.unit == after.unit
    peak = max(before.peak, after.peak) if before and after and alike else None
    one, other = (
        draw_instant(instant, result.localiser.model, peak)
        if instant and result.localiser
        else None
        for instant, result in zip(instants, (first, second), strict=True)
    )
    if not (before and after and second.localiser):
        return MapPair(one, other, None)
    return MapPair(
        one, other, draw_instant(Instant(after.less(before), None), second.localiser.model)
    )


def compare_beats(first: Measured, second: Measured) -> list[Chart]:
    """Return both averages on one chart, or on two if their units differ."""
    charts: dict[str, Chart] = {}
    for result, label, colour in ((first, "first", "muted"), (second, "second", "trace")):
        if view := beat_view(result.analysis, None):
            curves, unit = butterfly(view.values, view.layout)
            earlier = charts[unit].series if unit in charts else ()
            lines = many_lines(1e3 * view.times_s, curves, label, colour)
            charts[unit] = Chart("Averaged beats", "Time (ms)", unit, (*earlier, lines))
    return list(charts.values())


def comparison_panels(comparison: HeartComparison) -> list[Panel]:
    """Return the R and T maps with their differences, or else the two averages."""
    first, second = comparison.first.cardiac, comparison.second.cardiac
    panels: list[Panel] = []
    for part in ("r", "t"):
        drawings = vars(compare_maps(first, second, part)).items()
        panels += [(f"{part.upper()}: {name}", drawing) for name, drawing in drawings if drawing]
    return panels or [*compare_beats(first, second)]
