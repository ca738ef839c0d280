"""The `amm` step."""

from dataclasses import dataclass

import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.amm.spheroid import fit_spheroid
from isofield.processing.noise.harmonics import distant_patterns, term_count
from isofield.processing.noise.sss.windows import courses
from isofield.processing.sensors.array import SensorArray, surrounds_a_head
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.spans import Fifo, join
from isofield.processing.steps.step import NoSettings, SpatialStep, Step
from isofield.processing.types import Array

_USUAL_ORDER = 9
"""This holds the brain's field on the scalp."""
_LOWEST_ORDER = 4
"""A lower one loses much of the field of a shallow source."""
_SPARE = 4
"""The fewest patterns that must be left over, in which to see nearby interference."""
_SAMPLES_PER_CHANNEL = 4
"""With fewer, unrelated time courses correlate by chance."""
_SAME_PROJECTION = 0.05
"""Projections that differ by less change a brain's field by under 1 %, and are kept as one."""


@dataclass(frozen=True)
class AmmSettings:
    order_in: int | None = None
    order_out: int = 2
    window_s: float = 10.0
    correlation: float = 0.98


class Amm(Step):
    """Adaptive multipole models: keeps the head's field, for OPM arrays on which SSS is unstable.

    Each window also loses what the head's part shares in time with the patterns left over. All
    three parts are orthogonal projections, so no noise is amplified.
    """

    name = "amm"
    Settings = AmmSettings
    spreads_faults = True
    _waiting: Fifo | None = None
    _reported: Array | float = 0.0
    _position = 0

    def prepare(self) -> None:
        settings, layout = self.settings, self.layout
        self._rows = rows = layout.pick(MEASURING, placed=True)
        if not len(rows):
            raise IsofieldError("it needs the sensor geometry, and this recording has none")
        if not 1 <= settings.order_out <= 3 or not 0 < settings.correlation <= 1:
            raise IsofieldError(
                "order_out must be 1, 2 or 3, and correlation above 0 and at most 1"
            )
        array, spread = SensorArray(layout.sensors(rows)), layout.equal_noise(rows)
        if layout.body != "head" and not surrounds_a_head(array.positions):
            raise IsofieldError("these sensors do not surround a head; use sss or hfc")
        outer = distant_patterns(layout, rows, settings.order_out)
        order = self._inner_order(len(rows) - term_count(settings.order_out))
        inner = fit_spheroid(array.positions).inner_basis(array, order)
        if layout.operator is not None:
            inner = layout.operator[np.ix_(rows, rows)] @ inner
        inner = inner / spread[:, None]
        inner = scipy.linalg.orth(inner - outer @ (outer.T @ inner))
        self._inner = inner.T / spread
        self._left_over = scipy.linalg.null_space(np.hstack([inner, outer]).T).T / spread
        self._back = inner * spread[:, None]
        self.operator = self._matrix(self._inner)
        self.output = layout.after(self.operator)
        self.note = f"amm: inner order {order}, and {len(self._left_over)} patterns left over"
        self._shortest = _SAMPLES_PER_CHANNEL * len(rows)
        self.period = round(settings.window_s * layout.sampling_rate_hz)
        if self.period < self._shortest:
            least_s = self._shortest / layout.sampling_rate_hz
            raise IsofieldError(f"window_s must be {least_s:.2f} or more for {len(rows)} channels")
        self.latency_s = 1.5 * self.period / layout.sampling_rate_hz

    def _inner_order(self, room: int) -> int:
        wanted = self.settings.order_in
        orders = range(_LOWEST_ORDER, _USUAL_ORDER + 1) if wanted is None else [wanted]
        if wanted is not None and not 1 <= wanted <= 15:
            raise IsofieldError(f"order_in is {wanted}, but must be from 1 to 15")
        if fitting := [order for order in orders if term_count(order) + _SPARE <= room]:
            return fitting[-1]
        needed = len(self._rows) - room + term_count(orders[0]) + _SPARE
        raise IsofieldError(
            f"inner order {orders[0]} needs {needed} good channels, not {len(self._rows)}; use hfc"
        )

    def _matrix(self, mix: Array) -> Array:
        matrix = np.eye(len(self.layout.channels))
        matrix[np.ix_(self._rows, self._rows)] = self._back @ mix
        return matrix

    def _shared_patterns(self, window: Array) -> Array:
        """Return the orthonormal inner patterns whose time courses the leftovers have too."""
        if window.shape[1] < self._shortest or self.settings.correlation == 1:
            return np.empty((len(self._inner), 0))
        gram = window @ window.T
        inner, rest = courses(self._inner, gram), courses(self._left_over, gram)
        mixes, correlations, _ = np.linalg.svd(inner @ gram @ rest.T, full_matrices=False)
        shared = mixes.T[correlations >= self.settings.correlation] @ inner
        return np.asarray(np.linalg.qr(self._inner @ gram @ shared.T)[0])

    def _cleaned(self, block: Array) -> Array:
        """Subtracting the shared time courses themselves would bring in the few leftovers' noise,
        magnified. So their patterns are projected out, and that joins the operator.
        """
        window, output = block[self._rows], block.copy()
        patterns = self._shared_patterns(window)
        removed = patterns @ patterns.T
        mix = self._inner - removed @ self._inner
        output[self._rows] = self._back @ (mix @ window)
        if np.linalg.norm(removed - self._reported) > _SAME_PROJECTION:
            self._reported = removed
            self.report_operator(self._position, self._matrix(mix))
        self._position += block.shape[1]
        return output

    def process(self, block: Array) -> Array:
        waiting = self._waiting = self._waiting or Fifo()
        waiting.push(block.copy())
        done = [block[:, :0]]
        while waiting.samples >= 1.5 * self.period:  # a short last window joins the one before it
            done.append(self._cleaned(waiting.pop(self.period)))
        return join(done)

    def flush(self) -> Array:
        waiting, self._waiting = self._waiting, None
        rest = super().flush()
        if waiting is not None and waiting.samples:
            rest = self._cleaned(waiting.pop(waiting.samples))
        self._position = 0
        return rest

    def causal(self) -> Step:
        """The live view has the spatial part alone."""
        spatial = SpatialStep(NoSettings(), self.layout, self.files)
        spatial.use(self._matrix(self._inner))
        return spatial
