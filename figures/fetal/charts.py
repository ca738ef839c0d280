"""The heart rates on their paper, the separated traces, and the signs of movement."""

import math

import numpy as np

from isofield.figures.charts import Chart, Series
from isofield.processing.fetal.tracker import fetal_rows
from isofield.processing.sensors.units import display_unit
from isofield.workflows.cardiac.fetal.result import FetusResult, PregnancyResult
from isofield.workflows.cardiac.result import HeartResult

PAPER = (20.0, 30.0)
"""Seconds, and beats a minute, to the centimetre: a cardiotocograph's paper at 3 cm/min."""
TRACES_S = 10.0
_USUAL_BPM, _HIGHEST_BPM = (30.0, 240.0), 360.0
_COLOURS = ("muted", "trace", "cursor")
"""The mother's, then each fetus's."""
_TRACE_HEIGHT = 0.5
"""A usual R wave fills this share of the room between two traces."""


def name_of(number: int) -> str:
    return f"Fetus {number}" if number else "Mother"


def duration_s(result: PregnancyResult) -> float:
    return result.header.samples / result.header.layout.sampling_rate_hz


def _hearts(result: PregnancyResult) -> list[tuple[int, PregnancyResult | FetusResult]]:
    return [*((fetus.number, fetus) for fetus in result.fetuses), (0, result)]


def _rates(heart: HeartResult) -> tuple[np.ndarray, np.ndarray]:
    """Return a step for every interval, so that no single one is smoothed away."""
    beats = heart.cardiac.analysis.beats
    ends_s = np.column_stack([beats.times_s - beats.intervals_s, beats.times_s])
    return ends_s.ravel(), np.repeat(60 / beats.intervals_s, 2)


def paper_bpm(result: PregnancyResult) -> tuple[float, float]:
    """Return the paper's range: the usual one, or as much higher as the fastest beat needs."""
    fastest = max(np.nanmax(_rates(heart)[1], initial=0) for _, heart in _hearts(result))
    top = PAPER[1] * math.ceil(min(fastest, _HIGHEST_BPM) / PAPER[1])
    return _USUAL_BPM[0], max(_USUAL_BPM[1], top)


def rate_paper(result: PregnancyResult, start_s: float, stop_s: float) -> Chart:
    series = []
    for number, heart in _hearts(result):
        times_s, rates = _rates(heart)
        shown = ~((times_s < start_s) | (times_s > stop_s))
        series.append(Series(times_s[shown], rates[shown], name_of(number), _COLOURS[number]))
    for fetus in result.fetuses:
        ends_s, atria = [], []
        for part in fetus.episodes:
            if part.atrial_rate_bpm not in (None, part.heart_rate_bpm):
                ends_s += [part.start_s, part.start_s + part.duration_s, np.nan]
                atria += [part.atrial_rate_bpm] * 3
        if atria:
            label, colour = f"{name_of(fetus.number)}, atria", _COLOURS[fetus.number]
            within_s = np.clip(ends_s, start_s, stop_s)
            series.append(Series(within_s, np.array(atria), label, colour, "dashes"))
    return Chart(
        "Heart rates, beat by beat",
        "Time (s)",
        "/min",
        tuple(series),
        x_reach=(start_s, stop_s),
        y_reach=paper_bpm(result),
        paper=PAPER,
    )


def separated_traces(result: PregnancyResult, start_s: float) -> Chart:
    """Return each heart's own trace, with a dot above every beat. Each has a scale of its own."""
    stop_s, layout = start_s + TRACES_S, result.cardiac.analysis.layout
    rows = fetal_rows(layout)
    unit, factor = display_unit(layout.channels[rows[0]].unit if len(rows) else "")
    series, names, hearts = [], [], _hearts(result)
    for row, (number, heart) in enumerate(hearts):
        times_s, values = heart.trace.between(start_s, stop_s)
        beats = heart.cardiac.analysis.beats
        height, colour = heart.trace.height, _COLOURS[number]
        scaled = (_TRACE_HEIGHT * values / (height or 1)).clip(-0.45, 0.7)
        series.append(Series(times_s, scaled - row, colour=colour))
        within = (beats.times_s >= start_s) & (beats.times_s < stop_s)
        for kind, tint in (("usual", "good"), ("premature", "warning"), ("other shape", "danger")):
            at_s = beats.times_s[within & (np.array(heart.beats.kind, str) == kind)]
            named = any(one.label == kind for one in series)
            if len(at_s):
                above = np.full(len(at_s), _TRACE_HEIGHT + 0.1 - row)
                series.append(Series(at_s, above, "" if named else kind, tint, "dots"))
        size = f"\nR {float(f'{factor * height:.2g}'):g} {unit}" if height else "\nnot seen"
        names.append(name_of(number) + size)
    return Chart(
        "Separated traces",
        "Time (s)",
        "",
        tuple(series),
        x_reach=(start_s, stop_s),
        y_reach=(0.6 - len(hearts), 0.75),
        rows=tuple(names),
    )


def eventful_start_s(result: PregnancyResult) -> float:
    """Return where to start the traces so that they show a change of rhythm, if there is one."""
    events_s: list[float] = []
    for fetus in result.fetuses:
        beats = zip(fetus.beats.times_s, fetus.beats.kind, strict=True)
        events_s += [part.start_s for part in fetus.episodes[1:]]
        events_s += [*fetus.dropped_s, *(at for at, kind in beats if kind != "usual")]
    events_s += [fetus.beats.times_s[0] + TRACES_S / 2 for fetus in result.fetuses] or [0.0]
    return start_around(result, events_s[0])


def start_around(result: PregnancyResult, time_s: float) -> float:
    return max(0.0, min(time_s - TRACES_S / 2, duration_s(result) - TRACES_S))


def movement_charts(result: PregnancyResult) -> list[Chart]:
    """Return each fetus's amplitude, and the angle by which its pattern has turned."""
    if not result.fetuses:
        return []

    def chart(title: str, unit: str, key: str, reach: float) -> Chart:
        series = []
        for fetus in result.fetuses:
            values = np.array(getattr(fetus.movement, key), float)
            values[np.isnan(fetus.followed.beats.intervals_s)] = np.nan
            name = name_of(fetus.number) if len(result.fetuses) > 1 else ""
            series.append(
                Series(np.array(fetus.beats.times_s), values, name, _COLOURS[fetus.number])
            )
        span_s = 0.0, duration_s(result)
        return Chart(title, "Time (s)", unit, tuple(series), x_reach=span_s, y_reach=(0.0, reach))

    largest = max(max(fetus.movement.amplitude) for fetus in result.fetuses)
    return [
        chart("QRS amplitude", result.fetuses[0].movement.unit, "amplitude", 1.2 * largest),
        chart("Turn of the pattern", "°", "turn_deg", 45.0),
    ]
