"""Calibration readings from the textbook formulas, sharing no code with Isofield."""

import numpy as np
from scipy.spatial.transform import Rotation

from support.signals import disc

MOMENT = 1.57e-7


def loop_bz(points, radius, segments=200):
    """Return Bz at [..., 3] points, for 1 A in a loop around the origin, by Biot–Savart's sum."""
    angles = 2 * np.pi * np.arange(segments) / segments
    wire = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    steps = 2 * np.pi / segments * np.cross((0, 0, 1), wire)
    offsets = points[..., None, :] - wire
    return 1e-7 * (np.cross(steps, offsets)[..., 2] / np.linalg.norm(offsets, axis=-1) ** 3).sum(-1)


def swept(turns, offsets, sources, random, *, radius=0.145, diameter=0.015, place=(0, 0, 0)):
    """Return a gradiometer's tesla at 8 mA, and its imbalance. Offsets and sources are [n, 3]."""
    areas = np.append(1, 1 + random.normal(0, 0.01, len(turns) - 1))
    loops = np.add(place, offsets)[:, None] + np.vstack([disc(diameter, 8), -disc(diameter, 8)])
    fields = loop_bz(loops - sources[:, None, None], radius).mean(-1)
    return 0.008 * fields @ (areas * turns) / turns[0], abs(areas @ turns / turns[0])


class Misbuilt:
    """Triaxial cells that lie some mm and degrees from `nominal`, with 3 % gain errors."""

    def __init__(self, nominal, seed):
        self.random, count = np.random.default_rng(seed), len(nominal)
        self.nominal, self.axes = np.repeat(nominal, 3, axis=0), np.tile(np.eye(3), (count, 1))
        self.names = [f"S{cell}{axis}" for cell in range(count) for axis in "XYZ"]
        self.positions = self.nominal + np.repeat(
            self.random.normal(0, 0.003, (count, 3)), 3, axis=0
        )
        turns = np.repeat(self.random.normal(0, np.radians(3), (count, 3)), 3, axis=0)
        self.directions = Rotation.from_rotvec(turns).apply(self.axes)
        self.gains = 1 + self.random.normal(0, 0.03, 3 * count)
        self.gains /= self.gains.mean()

    def geometry(self, path):
        rows = (
            ",".join([n, *map(str, [*1e3 * p, *d])])
            for n, p, d in zip(self.names, self.nominal, self.axes, strict=True)
        )
        path.write_text("\n".join(["name,x_mm,y_mm,z_mm,nx,ny,nz", *rows]))
        return path

    def fields(self, places, moments):
        """Return [coils, channels] tesla for coils of MOMENT."""
        offsets = self.positions - places[:, None]
        distances = np.linalg.norm(offsets, axis=2)
        distances[distances < 1e-9] = np.inf
        units = offsets / distances[:, :, None]
        along = 3 * (units * moments[:, None]).sum(2) * (units * self.directions).sum(2)
        return 1e-7 * MOMENT * self.gains * (along - moments @ self.directions.T) / distances**3

    def rows(self, near=0.075):
        """Return source, channel and pT of the near pairs, with noise and 0.5 % wild readings."""
        apart = np.linalg.norm(self.nominal[:, None] - self.nominal, axis=2)
        pairs = np.argwhere((apart > 0) & (apart < near))
        values = 1e12 * self.fields(self.positions, self.directions)[*pairs.T]
        values += self.random.normal(0, 0.2, len(values))
        wild = self.random.random(len(values)) < 0.005
        values[wild] = self.random.normal(0, 1000, wild.sum())
        return [
            (self.names[a], self.names[b], value)
            for (a, b), value in zip(pairs, values, strict=True)
        ]

    def errors(self, channels, align=True):
        """Return the worst mm, degrees and percent of a result."""
        positions, directions = self.positions, self.directions
        if align:
            centred = positions - positions.mean(0)
            turn = Rotation.align_vectors(self.nominal - self.nominal.mean(0), centred)[0]
            positions = turn.apply(centred) + self.nominal.mean(0)
            directions = turn.apply(directions)
        found = {
            key: np.array([c[key] for c in channels])
            for key in ("position_mm", "direction", "gain")
        }
        sines = np.linalg.norm(np.cross(found["direction"], directions), axis=1)
        return np.array(
            [
                np.linalg.norm(found["position_mm"] - 1e3 * positions, axis=1).max(),
                np.degrees(np.arctan2(sines, (found["direction"] * directions).sum(1))).max(),
                100 * np.abs(found["gain"] / self.gains - 1).max(),
            ]
        )


def flat_grid(columns, rows):
    return 0.03 * np.array([(x, y, 0) for x in range(columns) for y in range(rows)], float)


def write_fields(path, rows):
    path.write_text(
        "\n".join(["source,channel,field_pT", *(f"{a},{b},{v:.6g}" for a, b, v in rows)])
    )
    return path
