"""An array that is being calibrated: a real one, or the simulator at full speed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from isofield.devices.acquisition import Acquisition, State
from isofield.devices.protocol import DeviceError
from isofield.devices.registry import make_device
from isofield.devices.scenes import Drive, Scene, Wandering
from isofield.devices.setup import Setup
from isofield.devices.simulator.model import Simulation
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array, Progress
from isofield.recordings.header import Header

_BLOCK_S = 0.1
_PATIENCE_S = 15.0


@dataclass(frozen=True, eq=False)
class Bench:
    """`blocks` yields [channels, samples] in SI units for so many seconds of a scene.

    `simulation` is there when the array is simulated, and knows its hidden errors.
    """

    header: Header
    blocks: Callable[[float, Scene | None, Progress], Iterator[Array]]
    simulation: Simulation | None = None
    drives_coils: bool = False

    def take(self, seconds: float, scene: Scene | None, progress: Progress) -> Array:
        return np.concatenate(list(self.blocks(seconds, scene, progress)), axis=1)


def _simulated(setup: Setup) -> Bench:
    settings = replace(make_device(setup.device, setup.settings).settings, subject="none")
    simulation = Simulation(settings)
    header = setup.completed(simulation.header(), "Simulator")[0]
    # Another day's noise is another draw.
    simulation.renew_noise(
        len(header.layout.calibration.procedures) if header.layout.calibration else 0
    )

    def blocks(seconds: float, scene: Scene | None, progress: Progress) -> Iterator[Array]:
        simulation.stage(scene)
        total = round(seconds * settings.rate)
        size = round((_BLOCK_S if isinstance(scene, Wandering) else 1) * settings.rate)
        for start in range(0, total, size):
            progress(start / total)
            yield header.to_si(simulation.generate(min(size, total - start)))

    return Bench(header, blocks, simulation)


def _check(acquisition: Acquisition, since: float) -> None:
    if acquisition.state in (State.FAILED, State.FINISHED):
        raise DeviceError(acquisition.message or "the device has stopped")
    if time.monotonic() - since > _PATIENCE_S and not acquisition.device.activity:
        raise DeviceError(acquisition.message or "the device sends no samples")


def _live_blocks(
    acquisition: Acquisition, header: Header, seconds: float, progress: Progress
) -> Iterator[Array]:
    total = round(seconds * header.layout.sampling_rate_hz)
    taken = 0
    end = None
    heard = time.monotonic()
    while taken < total:
        progress(taken / total)
        time.sleep(0.02)
        waiting = acquisition.ring.take()
        if not waiting:
            _check(acquisition, heard)
        for first, stored in waiting:
            lost = np.full(
                (len(header.scale), 0 if end is None else min(first - end, total)), np.nan
            )
            block = np.hstack([lost, header.to_si(stored)])[:, : total - taken]
            end, taken, heard = first + len(stored), taken + block.shape[1], time.monotonic()
            yield block


@contextmanager
def live_bench(setup: Setup, progress: Progress) -> Iterator[Bench]:
    acquisition, began = setup.acquisition(), time.monotonic()
    device = acquisition.device
    acquisition.start()
    try:
        while (header := acquisition.header) is None:
            progress(0)
            time.sleep(0.02)
            _check(acquisition, began)

        def blocks(seconds: float, scene: Scene | None, progress: Progress) -> Iterator[Array]:
            own_coils = isinstance(scene, Drive) and not scene.external
            if own_coils and not device.can_drive:
                raise IsofieldError(
                    f"{device.title} cannot drive its coils: write out the schedule, "
                    "and calibrate from a recording made with it"
                )
            acquisition.ring.take()
            if own_coils and isinstance(scene, Drive):
                device.drive(scene)
            try:
                yield from _live_blocks(acquisition, header, seconds, progress)
            finally:
                if own_coils:
                    device.drive(None)

        yield Bench(header, blocks)
    finally:
        acquisition.stop()
        acquisition.join()


@contextmanager
def open_bench(setup: Setup, progress: Progress) -> Iterator[Bench]:
    if setup.device == "sim":
        yield _simulated(setup)
    else:
        with live_bench(setup, progress) as bench:
            yield bench
