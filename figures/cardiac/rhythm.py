"""The rhythm: a strip with each beat's class, the intervals against time, and the shapes."""

import numpy as np

from isofield.figures.charts import Chart, Series
from isofield.figures.text import Rows
from isofield.processing.cardiac.analysis import CardiacAnalysis
from isofield.processing.cardiac.beats.found import Beats
from isofield.processing.cardiac.beats.tracker import SKETCH_S
from isofield.processing.cardiac.rhythm import BeatClass, rhythm_of
from isofield.processing.sensors.units import display_unit
from isofield.workflows.cardiac.result import BeatSummary

_CLASS_COLOURS = {
    BeatClass.USUAL: "muted",
    BeatClass.PREMATURE: "warning",
    BeatClass.OTHER_SHAPE: "danger",
    BeatClass.PACED: "trace",
}
_GROUP_COLOURS = ("trace", "danger", "cursor", "warning", "good", "muted")
_ABOVE, _HEADROOM = 0.12, 0.5
"""The classes' dots, and then the legend, lie this share of the trace's height above it."""


def _by_class(beats: Beats, heights: np.ndarray) -> list[Series]:
    """Return a dot for each beat whose height is not NaN."""
    classes = np.where(np.isfinite(heights), rhythm_of(beats).classes, "")
    return [
        Series(beats.times_s[flags], heights[flags], name.value, colour, "dots")
        for name, colour in _CLASS_COLOURS.items()
        if (flags := classes == name).any()
    ]


def rhythm_strip(analysis: CardiacAnalysis) -> Chart | None:
    """Return ten seconds of an ECG lead, or else of the MCG, with a dot above each beat."""
    beats, strip = analysis.beats, analysis.beats.strip
    if strip is None:
        return None
    channel = analysis.layout.channels[strip.row]
    unit, factor = display_unit(channel.unit)
    values = factor * (strip.values - np.nanmedian(strip.values))
    top, height = np.nanmax(values), np.nanmax(values) - np.nanmin(values)
    within = (beats.times_s >= strip.times_s[0]) & (beats.times_s <= strip.times_s[-1])
    dots = _by_class(beats, np.where(within, top + _ABOVE * height, np.nan))
    series = Series(strip.times_s, values), *dots
    reach = (float(top + _HEADROOM * height),)
    return Chart(f"Rhythm strip, {channel.name}", "Time (s)", unit, series, y_reach=reach)


def rhythm_chart(beats: Beats) -> Chart:
    """Return the interval before each beat, coloured by the beat's class."""
    intervals_ms = 1e3 * beats.intervals_s
    usual_ms = float(np.nanmedian(intervals_ms)) if np.isfinite(intervals_ms).any() else 1e3
    # A steady rhythm should look steady, and leave room for the legend.
    reach = 0.75 * usual_ms, 1.25 * float(np.nanmax(intervals_ms, initial=usual_ms))
    series = tuple(_by_class(beats, intervals_ms))
    return Chart("RR intervals", "Time (s)", "ms", series, y_reach=reach)


def shapes_chart(beats: Beats) -> Chart:
    height = np.abs(beats.sketches[0]).max() or 1 if beats.sketches else 1
    series = (
        Series(1e3 * np.linspace(*SKETCH_S, len(sketch)), sketch / height, str(number), colour)
        for number, (sketch, colour) in enumerate(
            zip(beats.sketches, _GROUP_COLOURS, strict=False), 1
        )
        if sketch.any()
    )
    return Chart("Each group's shape", "Time (ms)", "Relative", tuple(series))


def rhythm_rows(heart: BeatSummary) -> Rows:
    """Return the counts, which are no diagnoses."""
    counts = heart.rhythm
    named = {
        "Premature beats": counts.premature,
        "Other shapes": counts.other_shape,
        "Paced beats": counts.paced,
        "Pauses over 2 s": counts.pauses,
    }
    return [(label, str(count)) for label, count in named.items() if count is not None]
