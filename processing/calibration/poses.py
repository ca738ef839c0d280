"""Self-localisation: each sensor's position, direction and gain, from small coils' fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from isofield.processing.calibration.coupling import Emitter, Receivers
from isofield.processing.calibration.pose_checks import check_gains, check_readings
from isofield.processing.sensors.coils import Sensor, local_axes
from isofield.processing.sources.forward import MU0_OVER_4PI
from isofield.processing.types import Array, Progress, no_progress

_WILD = 5.0
_PRIORS = {"shift": 0.3, "turn": 1.0, "gain": 1.0}
_FREE_TILT, _NO_TILT = 0.1, 1e-7
_95 = 2.8
"""Deviations that hold 95 % of the errors in three dimensions."""


@dataclass(frozen=True, eq=False)
class Readings:
    """What sensor `channels[i]` read, in tesla for one A·m², of coil `sources[i]`.

    The coils are the `external` ones, whose poses are known, or else each sensor's own.
    """

    sources: Array
    channels: Array
    fields: Array
    external: Sequence[Sensor] = ()

    def only(self, kept: Array) -> "Readings":
        return replace(
            self, sources=self.sources[kept], channels=self.channels[kept], fields=self.fields[kept]
        )


@dataclass(frozen=True, eq=False)
class PoseFit:
    """An entry for each sensor. `uncertainties` is [sensors, 3] at 95 %: metres, radians, a share.

    `before` and `after` are each reading's misfit, as a share of its coil's field at that
    distance, and `unrest` is how far a sensor's own exceeds the usual one.
    """

    positions: Array
    directions: Array
    gains: Array
    uncertainties: Array
    unrest: Array
    readings: Readings
    distances: Array
    before: Array
    after: Array
    wild: Array


class _Problem:
    """Each cell has a shift and a turn. Each channel has a gain, and a tilt within its cell."""

    def __init__(self, sensors: Sequence[Sensor], readings: Readings, emitter: Emitter) -> None:
        self.readings, self.emitter, self.nominal = readings, emitter, Receivers.of(sensors)
        self.cell = np.unique([sensor.cell for sensor in sensors], return_inverse=True)[1]
        self.cells, self.count = int(self.cell.max()) + 1, len(sensors)
        self.tilt_axes = np.array([local_axes(normal)[:2] for normal in self.nominal.normals])
        self.centres = self._by_cell(self.nominal.positions)
        self.external = Receivers.of(readings.external) if readings.external else None
        self.shifts, self.turns = np.zeros((self.cells, 3)), np.tile(np.eye(3), (self.cells, 1, 1))
        self.tilts = np.zeros((self.count, 2))
        self.gains = np.ones(self.count)
        self.signs = np.ones(self.count)
        self.tilt_prior = _NO_TILT

    def _by_cell(self, values: Array) -> Array:
        return np.array([values[self.cell == cell].mean(0) for cell in range(self.cells)])

    def current(self) -> Receivers:
        tilt = _turns((self.tilts[:, :, None] * self.tilt_axes).sum(1))
        arms = self.nominal.positions - self.centres[self.cell]
        swung = (self.turns[self.cell] @ arms[:, :, None])[:, :, 0] - arms
        moved = self.nominal.moved(self.shifts[self.cell] + swung, self.turns[self.cell] @ tilt)
        return replace(moved, normals=moved.normals * self.signs[:, None])

    def linearised(self) -> tuple[Array, Array, Array]:
        """Return the predicted readings, each one's distance, and their sparse Jacobian."""
        now, (sources, rows) = self.current(), (self.readings.sources, self.readings.channels)
        coils = self.external or now
        unit, shift, turn, coil_turn = now.read(
            rows, coils.positions[sources], coils.normals[sources], self.emitter
        )
        gains, first = self.gains[rows, None], 6 * self.cells
        arms = now.positions - (self.centres + self.shifts)[self.cell]
        axes = self.tilt_axes @ self.turns[self.cell].mT
        values, columns = [unit[:, None]], [first + 3 * rows[:, None] + 2]
        sides = [(rows, shift, turn)] + [(sources, -shift, coil_turn)] * (self.external is None)
        for members, by_shift, by_turn in sides:
            whole = by_turn + np.cross(arms[members], by_shift)
            values.append(
                gains * np.hstack([by_shift, whole, (axes[members] * by_turn[:, None]).sum(2)])
            )
            columns += [
                6 * self.cell[members, None] + np.arange(6),
                first + 3 * members[:, None] + np.arange(2),
            ]
        entries = np.hstack(values)
        starts = np.arange(len(rows) + 1) * entries.shape[1]
        shape = (len(rows), first + 3 * self.count)
        jacobian = scipy.sparse.csr_array(
            (entries.ravel(), np.hstack(columns).ravel(), starts), shape
        )
        distances = np.linalg.norm(now.positions[rows] - coils.positions[sources], axis=1)
        return unit * gains[:, 0], distances, jacobian

    def gauge(self) -> tuple[Array, Array]:
        """Return the equations that keep the array on its nominal place, with a mean gain of 1."""
        rows = np.zeros((7, 6 * self.cells + 3 * self.count))
        if self.external is not None:
            return rows[:0], np.zeros(0)
        share = np.bincount(self.cell) / self.count
        centred = self.centres - share @ self.centres
        for cell, (weight, arm) in enumerate(
            zip(share, centred / np.abs(centred).max(), strict=True)
        ):
            rows[:6, 6 * cell : 6 * cell + 3] = weight * np.vstack(
                [np.eye(3), np.cross(arm, np.eye(3)).T]
            )
        rows[6, 6 * self.cells + 2 :: 3] = np.sign(self.gains) / self.count
        state = np.concatenate(
            [
                np.hstack([self.shifts, 0 * self.shifts]).ravel(),
                np.column_stack([self.tilts, self.gains]).ravel(),
            ]
        )
        return rows, np.append(np.zeros(6), 1) - rows @ state

    def step(self, jacobian: Any, weights: Array, residuals: Array) -> tuple[Array, Array]:
        """Return the Gauss–Newton step, and the system that gave it."""
        weighted = jacobian.multiply(weights[:, None]).tocsr()
        curvature = (jacobian.T @ weighted).toarray()
        cell = [_PRIORS["shift"]] * 3 + [_PRIORS["turn"]] * 3
        priors = np.append(
            np.tile(cell, self.cells),
            np.tile([self.tilt_prior] * 2 + [_PRIORS["gain"]], self.count),
        )
        curvature[np.diag_indices_from(curvature)] += priors**-2.0
        downhill = weighted.T @ residuals
        downhill[6 * self.cells :] -= np.column_stack(
            [self.tilts / self.tilt_prior**2, 0 * self.gains]
        ).ravel()
        scale = 1 / np.sqrt(np.diag(curvature))
        rows, wanted = self.gauge()
        lengths = np.linalg.norm(rows * scale, axis=1, keepdims=True) + 1e-300
        rows, wanted = 1e3 * rows * scale / lengths, 1e3 * wanted / lengths[:, 0]
        system = curvature * np.outer(scale, scale) + rows.T @ rows
        system[np.diag_indices_from(system)] += 1e-9
        step = scale * scipy.linalg.cho_solve(
            scipy.linalg.cho_factor(system), scale * downhill + rows.T @ wanted
        )
        return step, system / np.outer(scale, scale)

    def take(self, step: Array) -> float:
        """Move by a step, cut down to what a linear model can be trusted for. Return its size."""
        cells = step[: 6 * self.cells].reshape(-1, 6)
        channels = step[6 * self.cells :].reshape(-1, 3)
        sizes = np.maximum(np.abs(cells[:, :3]).max(1) / 0.005, np.abs(cells[:, 3:]).max(1) / 0.2)
        cells = cells / np.maximum(sizes, 1)[:, None]
        self.shifts, self.turns = self.shifts + cells[:, :3], _turns(cells[:, 3:]) @ self.turns
        self.tilts = self.tilts + np.clip(channels[:, :2], -0.1, 0.1)
        self.gains = self.gains + np.clip(channels[:, 2], -0.3, 0.3)
        return float(max(sizes.max(), np.abs(channels).max() / 0.2))


def _turns(vectors: Array) -> Array:
    return scipy.spatial.transform.Rotation.from_rotvec(vectors).as_matrix()


def _spreads(residuals: Array, sizes: Array) -> Array:
    """Return each reading's usual error: the likeliest mix of a floor and a share of its size."""
    floors = np.median(sizes) * np.logspace(-3, 3, 13)[:, None]
    thin = slice(None, None, 1 + len(sizes) // 4000)
    shapes = np.hypot(floors, sizes[thin])
    scales = np.median(np.abs(residuals[thin]) / shapes, axis=1, keepdims=True) + 1e-300
    costs = np.log(scales * shapes) + np.log1p((residuals[thin] / scales / shapes) ** 2)
    best = costs.mean(1).argmin()
    return np.maximum(1.4826 * scales[best] * np.hypot(floors[best], sizes), 1e-7 * sizes)


def _medians(groups: Array, values: Array, count: int) -> Array:
    present = np.bincount(groups, minlength=count) > 0
    found = np.zeros(count)
    found[present] = scipy.ndimage.median(values, groups, np.flatnonzero(present))
    return found


def _unrest(problem: _Problem, scores: Array) -> Array:
    """Return how much worse than usual each sensor fits, as a receiver."""
    return _medians(problem.readings.channels, np.abs(scores), problem.count) / 0.6745


def _settle(problem: _Problem, rounds: int, progress: Progress) -> tuple[Array, Array, Array]:
    """Reweight and step until nothing moves.

    Return residuals, their spreads and the last system.
    """
    readings = problem.readings
    for round_number in range(rounds):
        progress(round_number / rounds)
        predicted, distances, jacobian = problem.linearised()
        residuals = readings.fields - predicted
        spreads = _spreads(residuals, MU0_OVER_4PI / distances**3)
        # A sensor that is still far from its place has no wild readings: it must keep its pull.
        unrest = np.maximum(_unrest(problem, residuals / spreads) / 1.5, 1)
        slack = np.maximum(
            unrest[readings.channels], 1 if readings.external else unrest[readings.sources]
        )
        scores = residuals / (spreads * slack)
        soft = 1 / (1 + (scores / 2.4) ** 2) if round_number < 4 else 1 / (1 + (scores / 4) ** 8)
        step, system = problem.step(jacobian, soft / (spreads * slack) ** 2, residuals)
        if problem.take(step) < 1e-3 and round_number > 4:
            break
    return readings.fields - problem.linearised()[0], spreads, system


def _find_signs(problem: _Problem, predicted: Array, sizes: Array) -> None:
    """Notice a sensor that is mounted or wired the wrong way round."""
    readings = problem.readings
    votes = (
        np.sign(readings.fields * predicted) * np.minimum(np.abs(predicted) / sizes, 1) ** 2 * sizes
    )

    def reversed_in(members: Array) -> Array:
        total, most = (np.bincount(members, v, problem.count) for v in (votes, np.abs(votes)))
        return np.where(total < -0.5 * most, -1.0, 1.0)

    problem.signs = np.ones(problem.count) if readings.external else reversed_in(readings.sources)
    problem.gains = reversed_in(readings.channels) * problem.signs


def fit_poses(
    sensors: Sequence[Sensor],
    names: Sequence[str],
    readings: Readings,
    emitter: Emitter | None = None,
    progress: Progress = no_progress,
) -> PoseFit:
    """Fit all poses and gains at once by robust least squares, starting from the nominal ones."""
    problem = _Problem(sensors, check_readings(sensors, names, readings), emitter or Emitter())
    readings = problem.readings
    nominal, distances, _ = problem.linearised()
    sizes = MU0_OVER_4PI / distances**3
    check_gains(sensors, names, readings, nominal, sizes)
    _find_signs(problem, nominal, sizes)
    residuals, spreads, system = _settle(problem, 40, lambda share: progress(0.7 * share))
    rigid = (problem.shifts, problem.turns, problem.tilts, problem.gains)
    problem.tilt_prior = _FREE_TILT
    loose = _settle(problem, 15, lambda share: progress(0.7 + 0.3 * share))
    tight_cost, loose_cost = (
        np.minimum((r / loose[1]) ** 2, _WILD**2).sum() for r in (residuals, loose[0])
    )
    # Axes that are not square to each other are kept only where the readings ask for them.
    if tight_cost - loose_cost > 2.5 * max(1, 2 * problem.count - 3 * problem.cells):
        residuals, spreads, system = loose
    else:
        problem.shifts, problem.turns, problem.tilts, problem.gains = rigid
    now, unrest = problem.current(), _unrest(problem, residuals / spreads)
    wild = np.abs(residuals) > _WILD * spreads
    return PoseFit(
        now.positions,
        now.normals,
        problem.gains,
        _uncertainties(problem, system, len(residuals)),
        unrest,
        readings,
        distances,
        (readings.fields - nominal) / sizes,
        residuals / sizes,
        wild,
    )


def _uncertainties(problem: _Problem, system: Array, readings: int) -> Array:
    scale = 1 / np.sqrt(np.diag(system))
    covariance = np.linalg.inv(system * np.outer(scale, scale)) * np.outer(scale, scale)
    covariance *= readings / max(1, readings - 6 * problem.cells - problem.count)
    found, axes = [], problem.tilt_axes @ problem.turns[problem.cell].mT
    normals = problem.current().normals
    for row, cell in enumerate(problem.cell):
        own = 6 * problem.cells + 3 * row
        angles = np.append(6 * cell + np.arange(3, 6), [own, own + 1])
        across = np.cross(np.eye(3), normals[row]) @ np.hstack([np.eye(3), axes[row].T])
        turn = np.linalg.eigvalsh(across @ covariance[np.ix_(angles, angles)] @ across.T)[-1]
        shift = np.linalg.eigvalsh(covariance[6 * cell : 6 * cell + 3, 6 * cell : 6 * cell + 3])[-1]
        found.append(
            (
                _95 * np.sqrt(shift),
                2.45 * np.sqrt(turn),
                1.96 * np.sqrt(covariance[own + 2, own + 2]),
            )
        )
    return np.array(found)
