"""The known fields of a calibration, as the simulated sensors really read them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from isofield.devices.scenes import CommonField, Drive, Scene, SweepStep, Turning, Wandering
from isofield.processing.calibration.coupling import all_readings
from isofield.processing.calibration.excitation import LEAD_S
from isofield.processing.sensors.array import SensorArray
from isofield.processing.sensors.coils import Sensor
from isofield.processing.types import Array

_STEP_ERROR = 2e-4
_TURN_S = 16.0
SLIP_AT_S, SLIP = 5.0, np.array([0.004, -0.003, 0.002])


@dataclass(frozen=True, eq=False)
class Rig:
    """A source of [patterns, channels]. `shape` gives [samples, patterns] from its start on."""

    patterns: Array
    shape: Callable[[Array], Array]
    start_s: float

    def courses(self, times_s: Array) -> Array:
        return self.shape(times_s - self.start_s)


def _turned_field(times_s: Array) -> Array:
    """A spiral from pole to pole and back."""
    height = 2 * np.abs(times_s / _TURN_S % 2 - 1) - 1
    around = np.sqrt(1 - height**2) * np.exp(1j * 2 * np.pi * 0.55 * times_s)
    return np.column_stack([around.real, around.imag, height])


def _wandered(sensors: Sequence[Sensor], elapsed_s: float) -> list[Sensor]:
    """The array sways by a centimetre and some degrees, and after a while one cell slips."""
    sway = np.sin(elapsed_s * np.array([0.5, 0.3, 0.2]))
    centre = SensorArray(sensors).positions.mean(0)
    pose = np.eye(4)
    pose[:3, :3] = scipy.spatial.transform.Rotation.from_rotvec(0.05 * sway[::-1]).as_matrix()
    pose[:3, 3] = centre - pose[:3, :3] @ centre + 0.01 * sway
    loose = sensors[len(sensors) // 3].cell if elapsed_s > SLIP_AT_S else None
    return [(s.shifted(SLIP) if s.cell == loose else s).moved(pose) for s in sensors]


def rig_for(
    scene: Scene,
    sensors: Sequence[Sensor],
    names: Sequence[str],
    span_s: tuple[float, float],
    random: np.random.Generator,
) -> Rig:
    """`span_s` is the time at which the scene began, and the time now."""
    start_s, uniform = span_s[0], SensorArray(sensors).read(np.eye(3)[:, None])
    if isinstance(scene, Turning):
        return Rig(uniform * scene.strength, _turned_field, start_s)
    if isinstance(scene, CommonField):
        pattern, hz = (scene.amplitude @ uniform)[None], scene.hz
        return Rig(pattern, lambda times: np.cos(2 * np.pi * hz * times)[:, None], start_s)
    if isinstance(scene, SweepStep):
        place = np.array([scene.place + random.normal(0, _STEP_ERROR)])
        pattern = np.array([[scene.coil.fields(sensor, place).sum() for sensor in sensors]])
        return Rig(pattern, lambda times: np.ones((len(times), 1)), start_s)
    if isinstance(scene, Wandering):
        scene, sensors = scene.drive, _wandered(sensors, span_s[1] - start_s)
    else:
        start_s += LEAD_S / 2
    assert isinstance(scene, Drive)
    coils = scene.external or [sensors[names.index(name)] for name in scene.schedule.sources]
    return Rig(
        np.nan_to_num(all_readings(sensors, coils, scene.emitter)), scene.schedule.moments, start_s
    )
