"""Paint traces into an image, which costs the same for 3 channels as for 300 polylines."""

import numpy as np

from isofield.processing.types import Array

BLANK, TRACE, BAD_TRACE, GAP, SHADED = range(5)
SHADES = 8
"""Overlaid traces are `SHADED` plus the number of further traces at that pixel, up to this."""


def paint_columns(
    image: Array, first: int, tops: Array, bottoms: Array, bad: Array, overlaid: bool
) -> None:
    """Paint [traces, columns] pixel spans into `image`, from its column `first`.

    The first column of the spans is not painted: it only joins the next one to what is there.
    """
    height, width = len(image), tops.shape[1] - 1
    starts = np.fmin(tops[:, 1:], bottoms[:, :-1])
    stops = np.fmax(bottoms[:, 1:], tops[:, :-1])
    present = np.isfinite(tops[:, 1:])
    strip = np.full((height, width), BLANK, np.uint8)
    strip[:, ~present[~bad].all(0) & ~bad.all()] = GAP
    for value, rows in ((BAD_TRACE, bad), (TRACE, ~bad)):
        chosen = present & rows[:, None] & (starts < height) & (stops >= 0)
        if chosen.any():
            columns = np.nonzero(chosen)[1]
            begin = np.clip(starts[chosen], 0, height).astype(int) * width + columns
            end = np.clip(stops[chosen] + 1, 0, height).astype(int) * width + columns
            size = (height + 1) * width
            edges = np.bincount(begin, minlength=size) - np.bincount(end, minlength=size)
            counts = edges.reshape(-1, width)[:-1].cumsum(0)
            inked = counts > 0
            shaded = overlaid and value == TRACE
            strip[inked] = SHADED + np.minimum(counts[inked], SHADES) - 1 if shaded else value
    image[:, first : first + width] = strip
