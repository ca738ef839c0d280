"""Learn from a recording itself the patterns that cannot be the subject's."""

import numpy as np

from isofield.processing.noise.harmonics import distant_patterns
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.types import Array

_ABOVE_NOISE = 8.0
_DISTANT = 0.97
_TOO_STRONG = {"chest": 1e-10, "head": 3e-12}
"""RMS over channels and time, in tesla. A heart gives under 2e-11, and a brain under 5e-13."""
_SLOPE_PER_S = 60.0
_PULSED = 8.0
_MOST = 24


def foreign_patterns(sample: Array, layout: Layout) -> tuple[Array, Array]:
    """Return the good magnetic rows, and the [rows, n] patterns too strong or too distant.

    Geometry alone is limited by the sensors' gain errors: 0.2 % leave 40 pT of 20 nT. Patterns
    learnt from the data have those errors in them. They are in units of `equal_noise`.
    """
    rows = layout.pick(MEASURING)
    spread = layout.equal_noise(rows)[:, None]
    data = sample[rows]
    data /= spread
    data -= data.mean(1, keepdims=True)
    power, patterns = np.linalg.eigh(data @ data.T / data.shape[1])
    most = min(_MOST, len(rows) // 2)
    leading = np.flatnonzero(power > _ABOVE_NOISE * np.percentile(power, 25))[::-1][:most]
    power, patterns = power[leading], patterns[:, leading]

    foreign = np.zeros(len(leading), bool)
    if len(rows) and layout.channels[rows[0]].unit.startswith("T"):
        limit = _TOO_STRONG[layout.body] * (_SLOPE_PER_S if layout.is_derivative else 1)
        foreign = power > len(rows) * limit**2
    if len(rows) >= 12 and len(layout.pick(MEASURING, placed=True)) == len(rows):
        outer = distant_patterns(layout, rows, 3 if len(rows) >= 60 else 2)
        distant = ((outer.T @ patterns) ** 2).sum(0) > _DISTANT
        # To a small array a heart is distant too, but it comes in pulses.
        slopes = np.diff((patterns.T @ data)[:, :: max(1, int(layout.sampling_rate_hz / 100))])
        pulsed = (slopes**4).mean(1) > _PULSED * (slopes**2).mean(1) ** 2
        foreign |= distant & ~pulsed
    return rows, patterns[:, foreign]
