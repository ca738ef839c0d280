"""Names for the array types and callbacks that the whole package shares."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""A numpy array. Its docstring gives the shape and the unit."""

Progress = Callable[[float], None]
"""Told the share of a job that is done, from 0 to 1. It cancels the job by raising."""


def no_progress(_share: float) -> None:
    """Ignore progress."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Return a callback for the stage that takes a job from `start` to `stop`."""
    return lambda share: progress(start + share * (stop - start))
