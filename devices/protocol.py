"""What every source of samples offers the acquisition loop."""

import threading
import time
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from isofield.devices.scenes import Drive
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.header import Header

STALL_S = 1.5
"""A device that is silent for this long counts as stalled."""


class DeviceError(IsofieldError):
    """The device cannot be reached or has been lost. Opening it again may help."""


class EndOfStream(Exception):
    """The source has no more samples and never will."""


@dataclass(frozen=True, eq=False)
class Packet:
    """[samples, channels] in the header's stored type.

    `lost` counts the samples missing before these. It is None where the device cannot tell,
    and the acquisition loop then judges by the clock. Each marker is a text and its place, in
    samples from the packet's first.
    """

    samples: Array
    lost: int | None = 0
    markers: tuple[tuple[float, str], ...] = ()


class Device:
    """A source of samples. Only the acquisition thread calls `open`, `read` and `close`.

    `Settings` is a frozen dataclass of `option`s; the first is what follows the colon in
    `--device NAME:…`. A device that was closed can be opened again.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    Settings: ClassVar[type[Any]]
    caution: ClassVar[str] = ""
    """What has not been tried on hardware, shown in the panel and on the command line."""
    actions: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Names and labels of what `request` can be asked to do while streaming."""
    can_find: ClassVar[bool] = False
    outlasts_silence: ClassVar[bool] = False
    """Whether it must stay open while it is silent, since it will get what it has missed."""
    can_drive: ClassVar[bool] = False
    """Whether `drive` can send currents through the sensors' own coils."""

    def __init__(self, settings: Any) -> None:
        self.settings = settings
        self.activity = ""
        """What a slow `open` or action is doing, for the user. Empty otherwise."""
        self.warnings: list[str] = []
        self.stopping = threading.Event()
        """Set when the user stops the device. Every long wait must end on it."""

    @classmethod
    def find(cls, settings: Any) -> dict[str, str]:
        """Return what could be connected to: values for the first setting, with labels."""
        return {}

    def open(self) -> Header:
        """Connect and describe the stream, or raise DeviceError."""
        raise NotImplementedError

    def read(self, timeout_s: float) -> Packet | None:
        """Return the samples that have arrived, or None if none come in time."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the hardware. It must be safe after a failed `open`, and twice."""

    def request(self, action: str) -> None:
        """Ask, from any thread, for one of `actions` to be done at the next `read`."""
        raise NotImplementedError

    @property
    def array(self) -> str:
        """A name for the array behind these settings, for its calibrations.

        Empty if it has none.
        """
        return f"{self.name}:{getattr(self.settings, fields(self.settings)[0].name)}"

    def drive(self, drive: Drive | None) -> None:
        """Ask, from any thread, for a schedule to start within `LEAD_S`, or with None to stop."""
        raise NotImplementedError

    def move_to(self, offset: Array) -> None:
        """Hear, from any thread, where on a grid the array goes. A real one is moved by hand."""

    def truth(self, start: int, stop: int) -> dict[str, Any] | None:
        """Return what a simulator knows about these samples of its stream."""
        return None


class Pace:
    """Hands out samples as a real converter would, for sources that could run faster."""

    _TICK_S = 0.01
    _LONGEST_S = 0.5

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._started, self.given = rate_hz, time.monotonic(), 0

    def skip_to_now(self) -> None:
        """Pass over the samples that nobody was there to take."""
        self.given = int((time.monotonic() - self._started) * self._rate_hz)

    def take(self, timeout_s: float) -> int:
        """Wait a moment, and return how many samples have come due."""
        due_at = self._started + self.given / self._rate_hz + max(self._TICK_S, 1 / self._rate_hz)
        time.sleep(min(timeout_s, max(0, due_at - time.monotonic())))
        due = int((time.monotonic() - self._started) * self._rate_hz) - self.given
        count = min(due, int(self._LONGEST_S * self._rate_hz) + 1)
        self.given += count
        return count
