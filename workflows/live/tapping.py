"""Listen to a device as it is, to learn its channels and which of them a magnet stirs."""

import numpy as np

from isofield.devices.acquisition import Acquisition, State
from isofield.devices.protocol import DeviceError
from isofield.devices.registry import make_device
from isofield.devices.setup import Setup
from isofield.processing.calibration.tapping import TapListener
from isofield.processing.sensors.layout import MAGNETIC


class TapTest:
    """Call `poll` often, and `close` at the end. `channels` is empty until the device answers."""

    def __init__(self, setup: Setup) -> None:
        self.acquisition = Acquisition(make_device(setup.device, setup.settings))
        self.channels: list[str] = []
        self.listener: TapListener | None = None
        self.acquisition.start()

    def poll(self) -> list[str | None]:
        """Return the channel of each tap since the last call, or None where that is unclear."""
        acquisition, taps = self.acquisition, list[str | None]()
        if acquisition.state in (State.FAILED, State.FINISHED):
            raise DeviceError(acquisition.message or "the device has stopped")
        if (header := acquisition.header) is None:
            return taps
        rows = header.layout.pick((*MAGNETIC, "misc"), bad=True)
        if self.listener is None:
            self.channels = [header.layout.names[row] for row in rows]
            self.listener = TapListener(len(rows), header.layout.sampling_rate_hz)
        if (blocks := [stored for _, stored in acquisition.ring.take()]) and len(rows):
            found = self.listener.feed(header.to_si(np.concatenate(blocks))[rows])
            taps = [None if row is None else self.channels[row] for row in found]
        return taps

    def close(self) -> None:
        self.acquisition.stop()
        self.acquisition.join()
