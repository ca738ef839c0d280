"""A gradiometer's transfer function, and the figures that follow from it."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.coils import parse_gradiometer
from isofield.processing.types import Array

MU0 = 4e-7 * np.pi
WIRE_RADIUS = 0.05e-3
"""Metres, of the niobium wire that pick-up coils are commonly wound from."""
_SMALLEST, _LARGEST = 4 * WIRE_RADIUS, 1
"""Diameters in metres. A loop must be wider than its wire, and a larger one has a wrong unit."""
_FIRST_COIL_AT = 0.011
"""Metres from the source, about a dewar's wall. Published net fluxes are for this distance."""
_BALANCED = 2e-3
"""A moment under this share of its terms vanishes, given spacings rounded to 0.1 mm."""
_FINEST_GAP = 200
"""The search for the peak ignores gaps under one part in so many of the length."""
_MAIN_PEAK = 0.5
"""Of the greatest |H|. A lower peak is a ripple before the pass band."""


def loop_inductance(diameter: float) -> float:
    return float(MU0 * diameter / 2 * (np.log(4 * diameter / WIRE_RADIUS) - 2))


@dataclass(frozen=True, eq=False)
class Gradiometer:
    """Coils of `turns` at `offsets`, along the normal if `kind` is axial, or planar. In metres."""

    kind: str
    turns: Array
    offsets: Array
    diameter: float

    def __post_init__(self) -> None:
        if len(self.turns) < 2 or not self.turns[0] or not np.ptp(self.offsets) > 0:
            raise IsofieldError("a gradiometer needs two coils or more, apart from each other")
        if not _SMALLEST < self.diameter <= _LARGEST:
            raise IsofieldError("a coil's diameter must be above 0.2 mm, and at most 1 m")

    @classmethod
    def parse(cls, coil: str) -> "Gradiometer":
        return cls(*parse_gradiometer(coil))

    def __str__(self) -> str:
        def listed(values: Array) -> str:
            return ",".join(
                np.format_float_positional(v + 0.0, 6, trim="-") for v in values.round(6)
            )

        diameter = listed(np.array([1e3 * self.diameter]))
        return f"{self.kind}:{listed(self.turns)}@{listed(1e3 * self.offsets)}/{diameter}"

    @property
    def length(self) -> float:
        return float(np.ptp(self.offsets))

    @property
    def spacings(self) -> Array:
        return np.diff(self.offsets)

    @property
    def order(self) -> int:
        """How many moments of the turns vanish, to the precision of a published design."""
        places = (self.offsets - self.offsets.mean()) / self.length
        terms = self.turns * places ** np.arange(len(self.turns))[:, None]
        return int(
            np.argmax(np.append(np.abs(terms.sum(1)) > _BALANCED * np.abs(terms).sum(1), True))
        )

    def transfer(self, wavenumbers: ArrayLike) -> Array:
        """Return H(k) = Σ n·exp(−jkb), for k in radians a metre."""
        return np.exp(-1j * np.multiply.outer(wavenumbers, self.offsets)) @ self.turns

    def passband(self) -> tuple[float, float, float]:
        """Return the cut-off and the first main peak in rad/m, and the gain there in dB."""
        gaps = np.diff(np.unique(self.offsets))
        grid = np.linspace(0, 2 * np.pi / max(gaps.min(), self.length / _FINEST_GAP), 20_001)
        size = np.abs(self.transfer(grid))
        peaks = scipy.signal.find_peaks(size, height=_MAIN_PEAK * size.max())[0]
        if not self.order or not len(peaks):
            raise IsofieldError("these turns do not sum to zero, so they make no gradiometer")
        peak = peaks[0]
        rising = np.maximum.accumulate(size[: peak + 1])
        cut_off = np.interp(size[peak] / np.sqrt(2), rising, grid[: peak + 1])
        return float(cut_off), float(grid[peak]), float(20 * np.log10(size[peak]))

    @property
    def inductance(self) -> float:
        """In henry, without the coils' mutual inductance."""
        return float((self.turns**2).sum() * loop_inductance(self.diameter))

    def response(self, distances: ArrayLike, power: float) -> Array:
        """Return Σ n·B as a share of B at the nearest coil, for B ∝ distance^−power."""
        near = np.asarray(distances, float)[..., None]
        return (near / (near + self.offsets - self.offsets.min())) ** power @ self.turns

    @property
    def net_flux(self) -> float:
        """The response to a near source, with B ∝ 1/√z and the first coil at 1.1 cm."""
        return abs(float(self.response(_FIRST_COIL_AT, 0.5)))
