"""The `subsets` step: the heart is common to subsets of the cells, and their noise is not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.harmonics import term_count
from isofield.processing.noise.sss.windows import Windowed, WindowSettings, courses, onto
from isofield.processing.types import Array

NOTHING_COMMON = "The subsets share no signal: plain SSS"
_SLOW_S = 0.15
"""What is slower than a QRS complex is left out when the courses are chosen."""
_MOVING_AVERAGE_S = 0.02
"""The longest average that leaves a QRS complex its shape."""
_CLEAR_OF_THE_HEART = 0.05
"""A course's power in the halves' difference, over that in the whole. Model errors give less."""


@dataclass(frozen=True)
class SubsetsSettings(WindowSettings):
    method: str = "common"
    vectors: int = 12
    correlation: float = 0.3


class _Window:
    """One window's methods. Each returns a mix of the channels, in orthonormal inner terms."""

    def __init__(self, step: "Subsets", window: Array) -> None:
        self._step, self._window = step, window
        # Slow noise has so few degrees of freedom that unrelated courses agree by chance.
        slow = round(_SLOW_S * step.layout.sampling_rate_hz) + 1
        self._data = window - scipy.ndimage.uniform_filter1d(window, slow, mode="reflect")
        self._gram, self._whole = self._data @ self._data.T, step.whole

    def _shared(self, gram: Array) -> Array:
        settings = self._step.settings
        even, odd = (courses(half, gram, settings.vectors) for half in self._step.halves)
        left, cosines, right = np.linalg.svd(even @ gram @ odd.T, full_matrices=False)
        basis = (left.T @ even + right @ odd) / np.sqrt(2 + 2 * cosines)[:, None]
        # Two halves that agree by r give a sum of which 2r / (1 + r) is signal.
        trust = np.sqrt(2 * cosines / (1 + cosines)) * (cosines > settings.correlation)
        return onto(self._whole, trust[:, None] * basis, gram)

    def _in_turn(self, mix: Array, subsets: list[Array]) -> Array:
        for subset in subsets:
            mix = onto(mix, courses(subset, self._gram, self._step.settings.vectors), self._gram)
        return mix

    def common(self) -> Array:
        return self._shared(self._gram)

    def sequential(self) -> Array:
        return self._in_turn(self._whole, self._step.halves)

    def thirds(self) -> Array:
        return self._in_turn(self._whole, self._step.thirds)

    def cross(self) -> Array:
        return self._in_turn(self._step.halves[0], self._step.halves[1:])

    def averaged(self) -> Array:
        width = max(1, round(_MOVING_AVERAGE_S * self._step.layout.sampling_rate_hz))
        smooth = scipy.ndimage.uniform_filter1d(self._data, width)[:, :: max(1, width // 4)]
        return self._shared(smooth @ smooth.T)

    def difference(self) -> Array:
        centred = self._window - self._window.mean(1, keepdims=True)
        gram, apart = centred @ centred.T, self._step.halves[0] - self._step.halves[1]
        basis = courses(apart, gram, self._step.settings.vectors)
        in_apart, in_whole = (((mix @ gram @ basis.T) ** 2).sum(0) for mix in (apart, self._whole))
        return self._whole - onto(
            self._whole, basis[in_apart > _CLEAR_OF_THE_HEART * in_whole], gram
        )


METHODS: dict[str, Callable[[_Window], Array]] = {
    method.__name__: method
    for method in (
        _Window.common,
        _Window.sequential,
        _Window.thirds,
        _Window.cross,
        _Window.averaged,
        _Window.difference,
    )
}


def _bands(values: Array, width: float) -> Array:
    """Number the clusters among these values, from the lowest."""
    order = np.argsort(values)
    numbers = np.empty(len(values), int)
    numbers[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > width)
    return numbers


class Subsets(Windowed):
    """Runs SSS on subsets of the cells, and keeps what they agree on. `+` averages methods."""

    name = "subsets"
    Settings = SubsetsSettings

    def prepare(self) -> None:
        self._methods = self.settings.method.split("+")
        if unknown := [method for method in self._methods if method not in METHODS]:
            raise IsofieldError(f"the method '{unknown[0]}' is none of {', '.join(METHODS)}")
        if self.settings.vectors < 1 or not 0 < self.settings.correlation < 1:
            raise IsofieldError("vectors must be 1 or more, and correlation between 0 and 1")
        super().prepare()
        self._halves, self._thirds = self._split()
        terms = term_count(self.settings.order_in) + term_count(self.settings.order_out)
        if (fewest := min(map(len, self._halves))) <= terms:
            raise IsofieldError(
                f"each half of the array needs more than {terms} good channels, "
                f"and one has {fewest}; lower order_in"
            )

    def _split(self) -> tuple[list[Array], list[Array]]:
        """Return the even and the odd cells, as on a chessboard, and the three thirds."""
        good, sensors = self.separation.good, self.separation.sensors
        cells = {sensor.cell: sensor.position for sensor in sensors}
        places = np.array(list(cells.values()))
        distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(len(places))
        pitch = np.median(distances.min(1))
        columns, rows = (_bands(places[:, axis], pitch / 3) for axis in range(2))
        if min(columns.max(), rows.max()) < 2:  # no grid: take the cells in turn along x
            columns, rows = np.argsort(np.argsort(places[:, 0])), 0 * rows
        index = [list(cells).index(sensors[row].cell) for row in good]
        parity, column = (columns + rows)[index] % 2, columns[index] % 3
        return [good[parity == n] for n in range(2)], [good[column != n] for n in range(3)]

    def fit(self, sample: Array) -> None:
        super().fit(sample)
        separation = self.separation
        # In these terms a mix has the power that it has in the channels.
        triangle = np.linalg.qr(
            separation.ideal.inner * separation.ideal.weights[:, None], mode="r"
        )
        self._to_terms, self.whole = np.linalg.inv(triangle), triangle @ self.inverse
        self._from_terms = triangle
        self.halves = [triangle @ separation.inverse(half) for half in self._halves]
        needed = self._thirds if "thirds" in self._methods else []
        self.thirds = [triangle @ separation.inverse(third) for third in needed]

    def mix(self, window: Array) -> Array:
        found = _Window(self, window)
        results = [METHODS[name](found) for name in self._methods]
        if not all(result.any() for result in results):
            self.report(self._position, self._position + window.shape[1], NOTHING_COMMON)
        mixes = [result if result.any() else self.whole for result in results]
        return self._to_terms @ np.mean(mixes, axis=0)

    def level(self, terms: Array) -> Array:
        # Offsets would pass each window's matrix differently. The median is the heart at rest.
        return self._to_terms @ np.median(self._from_terms @ terms, axis=1, keepdims=True)
