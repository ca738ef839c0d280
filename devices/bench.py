"""An array that is being calibrated: a real one, or the simulator at full speed."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from isofield.devices.acquisition import Acquisition, State
from isofield.devices.drivers.coil_output import CoilOutput, driving
from isofield.devices.protocol import Device, DeviceError
from isofield.devices.registry import make_device
from isofield.devices.scenes import Drive, Scene, Wandering
from isofield.devices.setup import Setup
from isofield.devices.simulator.model import Simulation
from isofield.processing.calibration.excitation import LEAD_S
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array, Progress
from isofield.recordings.completion import load_geometry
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
    output: CoilOutput | None = None

    def can_play(self, drive: Drive) -> bool:
        return _is_wired(self.output, drive)

    def take(self, seconds: float, scene: Scene | None, progress: Progress) -> Array:
        return np.concatenate(list(self.blocks(seconds, scene, progress)), axis=1)


def _is_wired(output: CoilOutput | None, drive: Drive) -> bool:
    """Whether these are the set-up's own coils, and its output can drive them as they must be."""
    if output is None or (output.lines and drive.schedule.is_steady):
        return False
    wired = load_geometry(output.sources)[0].names if output.sources else []
    return wired == (list(drive.wiring) if drive.external else [])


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
def running_device(setup: Setup, progress: Progress) -> Iterator[Acquisition]:
    """Start a device, and wait until it has described its stream."""
    acquisition, began = setup.acquisition(), time.monotonic()
    acquisition.start()
    try:
        while acquisition.header is None:
            progress(0)
            time.sleep(0.02)
            _check(acquisition, began)
        yield acquisition
    finally:
        acquisition.stop()
        acquisition.join()


@contextmanager
def _staged(scene: Scene | None, device: Device, output: CoilOutput | None) -> Iterator[None]:
    """Drive the scene's coils, where that is not the operator's to do."""
    drive = scene.drive if isinstance(scene, Wandering) else scene
    if isinstance(drive, Drive) and output is not None and _is_wired(output, drive):
        with driving(output, drive.schedule, list(drive.wiring)):
            if drive is not scene:  # tracking must not start before the tones do
                time.sleep(LEAD_S / 2)
            yield
    elif isinstance(scene, Drive) and not scene.external:
        if not device.can_drive:
            raise IsofieldError(
                f"{device.title} cannot drive its coils: give the set-up an output for them, "
                "or write out the schedule and calibrate from a recording made with it"
            )
        device.drive(scene)
        try:
            yield
        finally:
            device.drive(None)
    else:
        yield


@contextmanager
def live_bench(setup: Setup, progress: Progress) -> Iterator[Bench]:
    output = setup.coil_output
    with running_device(setup, progress) as acquisition, ExitStack() as unfinished:
        header = acquisition.header
        assert header is not None

        def taken(
            seconds: float, scene: Scene | None, progress: Progress
        ) -> Generator[Array, None, None]:
            with _staged(scene, acquisition.device, output):
                acquisition.ring.take()
                yield from _live_blocks(acquisition, header, seconds, progress)

        def blocks(seconds: float, scene: Scene | None, progress: Progress) -> Iterator[Array]:
            """An error in the caller's loop would leave a generator, and so its coils, running."""
            return unfinished.enter_context(closing(taken(seconds, scene, progress)))

        yield Bench(header, blocks, output=output)


@contextmanager
def open_bench(setup: Setup, progress: Progress) -> Iterator[Bench]:
    if setup.device == "sim":
        yield _simulated(setup)
    else:
        with live_bench(setup, progress) as bench:
            yield bench
