"""Paint traces into an image, which costs the same for 3 channels as for 300 polylines."""

from functools import reduce

import numpy as np

from isofield.processing.types import Array

BLANK, TRACE, BAD_TRACE, GAP, SHADED = range(5)
SHADES = 8
"""Overlaid traces are `SHADED` plus the number of further traces at that pixel, up to this."""


def pixel_extremes(extremes: Array, rows: Array, edges: Array) -> Array:
    """Reduce some rows of [2, channels, columns] from each edge to the next.

    Edges may wrap round.
    """
    lasts, found = np.maximum(edges[1:] - 1, edges[:-1]), []
    for step in range(max(1, np.diff(edges).max())):
        found.append(
            extremes.take(np.minimum(edges[:-1] + step, lasts) % extremes.shape[2], 2)[:, rows]
        )
    if len(found) == 1:
        return found[0]
    return np.array(
        [reduce(np.minimum, (f[0] for f in found)), reduce(np.maximum, (f[1] for f in found))]
    )


def heights(values: Array, gains: Array, reach: Array, centres: Array) -> Array:
    """Return the pixel rows of [traces, columns] values, which are overwritten."""
    values *= -gains
    np.minimum(values, reach, out=values)
    np.maximum(values, -reach, out=values)
    values += centres
    return values.astype(np.float32)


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
    places = []
    for edge in (starts, stops + 1):
        edge[~present] = 0  # a span that ends where it begins paints nothing
        place = np.clip(edge, 0, height, out=edge).astype(int)
        place *= width
        place += np.arange(width)
        places.append(place)
    for value, rows in ((BAD_TRACE, bad), (TRACE, ~bad)):
        if rows.any():
            begin, end = ((at if rows.all() else at[rows]).ravel() for at in places)
            size = (height + 1) * width
            edges = np.bincount(begin, minlength=size) - np.bincount(end, minlength=size)
            counts = edges.reshape(-1, width)[:-1].cumsum(0)
            inked = counts > 0
            shaded = overlaid and value == TRACE
            ink = SHADED - 1 + np.minimum(counts, SHADES) if shaded else value
            np.copyto(strip, ink, "unsafe", inked)
    image[:, first : first + width] = strip
