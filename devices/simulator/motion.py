"""Smooth functions of time, which give the same values however time is cut into blocks."""

from collections.abc import Callable

import numpy as np

from isofield.processing.types import Array


class Wander:
    """A random signal of unit RMS between two frequencies, with equal power in each octave."""

    def __init__(
        self, random: np.random.Generator, low_hz: float, high_hz: float, tones: int = 12
    ) -> None:
        share = (np.arange(tones) + random.random(tones)) / tones
        self._turns = 2 * np.pi * low_hz * (high_hz / low_hz) ** share
        self._phases = random.uniform(0, 2 * np.pi, tones)

    def __call__(self, times_s: Array) -> Array:
        tones = np.sin(np.outer(times_s, self._turns) + self._phases)
        return tones.sum(1) * np.sqrt(2 / len(self._turns))


class Track:
    """What the sensors read of a source that moves along a line, from place −1 to place +1.

    The readings are computed exactly at a few places, and interpolated between them.
    """

    def __init__(self, readings_at: Callable[[float], Array], nodes: int) -> None:
        """`readings_at` gives [terms, channels] for a place."""
        places = np.polynomial.chebyshev.chebpts1(nodes)
        exact = np.array([readings_at(place) for place in places])
        fitted = np.polynomial.chebyshev.chebfit(places, exact.reshape(nodes, -1), nodes - 1)
        self._degree, self.patterns = nodes - 1, fitted.reshape(-1, exact.shape[2])

    def courses(self, places: Array, strengths: Array) -> Array:
        """Return the [samples, patterns] that multiply `patterns`, for [samples, terms]."""
        weights = np.polynomial.chebyshev.chebvander(places, self._degree)
        return (weights[:, :, None] * strengths[:, None]).reshape(len(places), -1)
