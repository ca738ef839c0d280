"""The charts of a spectrum."""

from dataclasses import replace

import numpy as np

from isofield.figures.charts import Chart, Image, Series, many_lines
from isofield.workflows.signals.spectra import Spectra

_DRAWN_SINGLY = 12
"""More lines than this hide each other."""


def spectrum_charts(found: Spectra) -> list[Chart]:
    hertz, many = found.frequencies[1:], len(found.channels) > 1
    which = f"{len(found.channels)} channels" if many else found.channels[0]
    series = []
    if many and len(found.channels) <= _DRAWN_SINGLY:
        series.append(many_lines(hertz, found.density[:, 1:], "each channel", "faint"))
    elif many:
        series.append(many_lines(hertz, found.density[:, 1:].max(0), "loudest", "faint"))
    middle = np.median(found.density[:, 1:], axis=0)
    label = "median" if many else ""
    if found.raw is not None:
        before = np.median(found.raw[:, 1:], axis=0)
        series.append(Series(hertz, before, "raw, median" if many else "raw", "cursor"))
        label = "cleaned, median" if many else "cleaned"
    series.append(Series(hertz, middle, label))
    # A filter's stop band would take all the room.
    quietest = np.percentile(middle if found.raw is None else before, 10)
    floor = max(0.1 * quietest, 1e-7 * max(np.nanmax(one.y) for one in series))
    series = [replace(s, y=np.where(s.y < floor, np.nan, s.y)) for s in series]
    present = found.over_time[found.over_time > 0]
    top = float(np.percentile(present, 99.9)) if len(present) else 1.0
    bottom = max(float(np.percentile(present, 2)) if len(present) else 0, floor)
    start, stop = found.span_s
    box = start, 0.0, stop - start, float(hertz[-1])
    image = Image(found.over_time.T, box, (min(bottom, top / 3), top), found.unit)
    return [
        Chart(f"Spectrum of {which}", "Frequency (Hz)", found.unit, tuple(series), log="xy"),
        Chart(
            "Spectrogram, RMS of the channels" if many else "Spectrogram",
            "Time (s)",
            "Frequency (Hz)",
            (),
            image=image,
        ),
    ]
