"""An operator that changes with time, kept span by span."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from isofield.processing.types import Array


@dataclass(frozen=True, eq=False)
class OperatorSpan:
    """The [channels, channels] `matrix` that holds from the sample `start` until the next span."""

    start: int
    matrix: Array


Spans = Sequence[OperatorSpan]
"""In order. The first also holds before its start."""


def throughout(matrix: Array | None) -> Spans:
    """Return a steady operator as spans. No operator has none."""
    return () if matrix is None else (OperatorSpan(0, matrix),)


def _numbers(spans: Spans, samples: ArrayLike) -> Array:
    starts = [span.start for span in spans]
    return np.maximum(np.searchsorted(starts, samples, side="right") - 1, 0)


def in_turn(*stages: Spans) -> tuple[OperatorSpan, ...]:
    """Return the operator of samples that go through these stages, from the first to the last."""
    stages = tuple(stage for stage in stages if stage)
    spans = []
    for start in sorted({span.start for stage in stages for span in stage}):
        matrix, *later = (stage[int(_numbers(stage, start))].matrix for stage in stages)
        for other in later:
            matrix = other @ matrix
        spans.append(OperatorSpan(start, matrix))
    return tuple(spans)


def _weighted(spans: Spans, counts: Array) -> Array:
    shares = counts / counts.sum()
    return np.asarray(sum(share * span.matrix for share, span in zip(shares, spans, strict=True)))


def mean_at(spans: Spans, samples: ArrayLike) -> Array:
    """Return the mean of the operators at one or more samples."""
    return _weighted(spans, np.bincount(_numbers(spans, samples), minlength=len(spans)))


def mean_over(spans: Spans, samples: int) -> Array:
    """Return the mean of the operators at all of so many samples."""
    edges = np.minimum([0, *(span.start for span in spans[1:]), samples], samples)
    return _weighted(spans, np.diff(edges))


def cropped(spans: Spans, start: int, stop: int) -> tuple[OperatorSpan, ...]:
    """Return the spans between two samples, counted from the first of them."""
    if not spans:
        return ()
    first, last = _numbers(spans, [start, stop - 1])
    kept = spans[first : last + 1]
    return tuple(OperatorSpan(max(0, span.start - start), span.matrix) for span in kept)
