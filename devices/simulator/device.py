"""The simulator as a device that runs in real time."""

from typing import Any

import numpy as np

from isofield.devices.protocol import Device, DeviceError, Pace, Packet
from isofield.devices.scenes import Drive
from isofield.devices.simulator.model import Simulation, SimulatorSettings
from isofield.processing.types import Array
from isofield.recordings.header import Header


class Simulator(Device):
    """Takes up new `settings` at its next read. Its clock runs on while the cable is unplugged."""

    name = "sim"
    title = "Simulator"
    Settings = SimulatorSettings
    _simulation: Simulation | None = None
    can_drive = True
    _offset = np.zeros(3)
    _drive: Drive | None = None

    def open(self) -> Header:
        self._check_cable()
        if self._simulation is None:
            self._simulation = Simulation(self.settings)
            self._pace = Pace(self.settings.rate)
        else:
            self._pace.skip_to_now()
        return self._simulation.header()

    def _check_cable(self) -> None:
        if "unplugged" in self.settings.faults:
            raise DeviceError("the simulated cable is unplugged")

    def read(self, timeout_s: float) -> Packet | None:
        simulation = self._simulation
        assert simulation is not None
        self._check_cable()
        if self.settings is not simulation.settings:
            simulation.change(self.settings)
        if self._offset is not simulation.offset:
            simulation.move(self._offset)
        if self._drive is not simulation.scene:
            simulation.stage(self._drive)
        if not (count := self._pace.take(timeout_s)):
            return None
        lost = self._pace.given - count - simulation.position
        simulation.position += lost
        return Packet(simulation.generate(count), lost)

    @property
    def array(self) -> str:
        return str(self.settings.array_name)

    def drive(self, drive: Drive | None) -> None:
        self._drive = drive

    def move_to(self, offset: Array) -> None:
        self._offset = offset

    def truth(self, start: int, stop: int) -> dict[str, Any] | None:
        return self._simulation.truth(start, stop) if self._simulation else None
