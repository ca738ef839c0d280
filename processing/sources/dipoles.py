"""Fit one current dipole to each instant of a field."""

from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sources.model import SourceModel
from isofield.processing.types import Array, Progress, no_progress

_UNKNOWNS = 5
_CHI2_95_OF_3 = 7.815
_PROBE = 1e-6
_CONVERGED = 2e-6
_BATCH = 32


@dataclass(frozen=True, eq=False)
class Dipole:
    """A fitted dipole: `position` in m, `moment` in A·m, `goodness` from 0 to 1.

    `confidence` is the longest half-axis of the position's 95 % ellipsoid, in m.
    """

    position: Array
    moment: Array
    goodness: float
    confidence: float


class DipoleFitter:
    """Whitens, scans a grid, then refines the position with the moment solved linearly."""

    def __init__(self, model: SourceModel, noise: Array | None = None) -> None:
        """`noise` is the covariance of `model.rows`, or its diagonal, at any overall scale."""
        self.model = model
        self._whitener = _whitener(model, noise)
        if len(self._whitener) <= _UNKNOWNS:
            raise IsofieldError(
                f"a dipole has {_UNKNOWNS} unknowns, and the array gives only "
                f"{len(self._whitener)} independent readings"
            )
        self._grid = model.conductor.search_grid(model.array)
        self._grid_basis = np.linalg.qr(self._lead(self._grid).mT)[0].mT

    def fit(self, fields: Array, progress: Progress = no_progress) -> list[Dipole | None]:
        """Fit each column of [channels, instants]. A column with no field gives None."""
        data = (self._whitener @ fields[self.model.rows]).T
        sizes = np.linalg.norm(data, axis=1)
        usable = np.flatnonzero(sizes > 0)
        dipoles: list[Dipole | None] = [None] * len(data)
        for start in range(0, len(usable), _BATCH):
            progress(start / len(usable))
            batch = usable[start : start + _BATCH]
            found = self._fit_unit_fields(data[batch] / sizes[batch, None], sizes[batch])
            for index, dipole in zip(batch, found, strict=True):
                dipoles[index] = dipole
        return dipoles

    def _lead(self, positions: Array) -> Array:
        lead = self.model.lead_field(positions)
        return (lead.reshape(-1, lead.shape[2]) @ self._whitener.T).reshape(len(lead), 2, -1)

    def _solve(self, positions: Array, data: Array) -> tuple[Array, Array]:
        """Return the best moments at these positions, and the residuals they leave."""
        lead = self._lead(positions)
        moments = np.linalg.pinv(lead @ lead.mT, hermitian=True) @ (lead @ data[:, :, None])
        return moments[:, :, 0], data - (moments * lead).sum(1)

    def _jacobian(self, positions: Array, data: Array, residuals: Array) -> Array:
        probes = (positions[:, None] + _PROBE * np.eye(3)).reshape(-1, 3)
        moved = self._solve(probes, np.repeat(data, 3, axis=0))[1]
        return (moved.reshape(len(data), 3, -1) - residuals[:, None]) / _PROBE

    def _fit_unit_fields(self, data: Array, sizes: Array) -> list[Dipole]:
        scores = (self._grid_basis.reshape(-1, data.shape[1]) @ data.T) ** 2
        positions = self._refine(self._grid[(scores[::2] + scores[1::2]).argmax(0)], data)
        moments, residuals = self._solve(positions, data)
        moments = (moments[:, :, None] * self.model.conductor.audible_axes(positions)).sum(1)
        misfit = (residuals**2).sum(1)
        jacobian = self._jacobian(positions, data, residuals)
        weakest = np.maximum(np.linalg.eigvalsh(jacobian @ jacobian.mT)[:, 0], 1e-12)
        # The residual sets the noise level, so a wrong model widens the region as noise does.
        confidence = np.sqrt(_CHI2_95_OF_3 * misfit / (data.shape[1] - _UNKNOWNS) / weakest)
        return [
            Dipole(positions[i], moments[i] * sizes[i], float(1 - misfit[i]), float(confidence[i]))
            for i in range(len(data))
        ]

    def _refine(self, positions: Array, data: Array) -> Array:
        """Run Levenberg–Marquardt on all instants at once."""
        residuals = self._solve(positions, data)[1]
        damping = np.full(len(data), 1e-3)
        active = np.arange(len(data))
        for _ in range(60):
            here, left = positions[active], residuals[active]
            trial = self._step(
                here, self._jacobian(here, data[active], left), left, damping[active]
            )
            after = self._solve(trial, data[active])[1]
            better = (after**2).sum(1) < (left**2).sum(1)
            positions[active[better]], residuals[active[better]] = trial[better], after[better]
            damping[active] *= np.where(better, 0.3, 10)
            active = active[np.linalg.norm(trial - here, axis=1) > _CONVERGED]
            if not len(active):
                break
        return positions

    def _step(self, positions: Array, jacobian: Array, residuals: Array, damping: Array) -> Array:
        confine = self.model.conductor.confine
        curvature = jacobian @ jacobian.mT
        size = np.trace(curvature, axis1=1, axis2=2)[:, None, None] + 1e-12
        curvature += size * (damping[:, None, None] + 1e-12) * np.eye(3)
        downhill = -jacobian @ residuals[:, :, None]
        step = np.linalg.solve(curvature, downhill)[:, :, 0]
        # A source that presses on the conductor's surface may only slide along it.
        nudged = positions + 1e-5 * step / (np.linalg.norm(step, axis=1, keepdims=True) + 1e-30)
        outward = nudged - confine(nudged)
        outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-9)
        curvature += 1e6 * size * outward[:, :, None] * outward[:, None, :]
        step = np.linalg.solve(curvature, downhill)[:, :, 0]
        length = np.linalg.norm(step, axis=1, keepdims=True)
        return confine(positions + step * 0.02 / np.maximum(length, 0.02))


def _whitener(model: SourceModel, noise: Array | None) -> Array:
    """Return the [rank, rows] matrix that makes the noise white after the model's operator."""
    noise = model.layout.equal_noise(model.rows) ** 2 if noise is None else noise
    covariance = np.diag(noise) if noise.ndim == 1 else noise
    spread = np.sqrt(np.diag(covariance))
    if not (spread > 0).all():
        raise IsofieldError("the noise estimate is zero or missing in a good channel")
    kept = np.eye(len(spread))
    if model.layout.operator is not None:
        # Leave out the patterns that the operator removed or all but removed.
        units = model.layout.equal_noise(model.rows)
        operator = model.layout.operator[np.ix_(model.rows, model.rows)] / units[:, None] * units
        patterns, sizes, _ = np.linalg.svd(operator)
        kept = patterns[:, sizes > 0.05].T / units
    covariance = kept @ covariance @ kept.T
    spread = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    keep = values > 1e-7 * values.max(initial=0)  # below this lies a float32 covariance's rounding
    return (vectors[:, keep] / np.sqrt(values[keep])).T / spread @ kept
