from types import SimpleNamespace

import numpy as np
import pytest

from isofield.processing import Channel, Layout
from isofield.processing.sensors.coils import make_sensor
from isofield.workflows.calibration.effects import effect_on_maps, hidden_errors
from support.coils import flat_grid


def facing_up(positions):
    sensors = [make_sensor(position, (0, 0, 1)) for position in positions]
    channels = (Channel(str(n), "mag", "T", sensor=sensor) for n, sensor in enumerate(sensors))
    return Layout(1000, tuple(channels)), sensors


def placed_at(positions):
    return {str(n): {"position": tuple(p), "gain": 1.0} for n, p in enumerate(positions)}


def test_hidden_error_leaves_out_a_shift_of_the_whole_array():
    nominal = flat_grid(2, 2)
    twisted = nominal + np.outer([1, -1, -1, 1], (0, 0, 0.002))
    simulation = SimpleNamespace(built=facing_up(twisted + np.array([0.01, 0, 0]))[1])
    found = hidden_errors(simulation, facing_up(nominal)[0], placed_at((nominal + twisted) / 2))
    assert found.position_mm == pytest.approx((2, 1), abs=0.01)


def test_array_that_lies_3_mm_aside_misplaces_the_test_dipole_by_as_much():
    nominal = flat_grid(6, 6)
    effect = effect_on_maps(facing_up(nominal)[0], placed_at(nominal + np.array([0.003, 0, 0])))
    assert effect.before.dipole.position - effect.position == pytest.approx(
        [-0.003, 0, 0], abs=1e-5
    )
    assert effect.after.dipole.position == pytest.approx(effect.position, abs=1e-5)
