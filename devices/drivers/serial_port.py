"""A serial port that is read in lines."""

import re
import threading
from collections import deque
from contextlib import suppress

import serial
from serial.tools import list_ports

from isofield.devices.protocol import DeviceError
from isofield.processing.errors import IsofieldError

_LONGEST_LINE = 1 << 16
_BUFFER_BYTES = 1 << 20
"""Over 10 s at 921,600 baud. Windows would keep 4,096 bytes, which is 44 ms."""
_POLL_S = 0.005
_FULL_BYTES = 2048
"""After a read of this much, more is likely to be waiting."""


def find_ports() -> dict[str, str]:
    return {port.device: port.description for port in sorted(list_ports.comports())}


class LinePort:
    """8N1 with no flow control. Any failure of the port raises DeviceError.

    A thread of its own empties the port, since the caller may be waiting for the disk.
    """

    def __init__(self, name: str, baud: int) -> None:
        if not name:
            raise IsofieldError("give the serial port, such as /dev/ttyUSB0 or COM3")
        self.name, self._partial = name, b""
        try:
            self._port = serial.Serial(name, baud, timeout=0, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            text = str(error).lower()
            cause = "it is no serial port, or cannot run at this speed"
            for word, meaning in (
                ("no such file", "there is no such port"),
                ("cannot find", "there is no such port"),
                ("denied", "permission denied, or it is in use; on Linux, join the group dialout"),
                ("lock", "another program is using it"),
            ):
                cause = meaning if word in text else cause
            raise DeviceError(f"cannot open {name}: {cause}") from None
        if hasattr(self._port, "set_buffer_size"):  # only Windows lets it be chosen
            self._port.set_buffer_size(rx_size=_BUFFER_BYTES)
        self._received: deque[bytes] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._receive, name="serial", daemon=True)
        self._thread.start()

    def _receive(self) -> None:
        with suppress(OSError):  # it was unplugged, which `lines` tells once it has handed all over
            while not self._closing.is_set():
                if content := self._port.read(_LONGEST_LINE):
                    self._received.append(content)
                if len(content) < _FULL_BYTES:
                    self._closing.wait(_POLL_S)

    def lines(self) -> list[str]:
        """Return the whole lines that have arrived, without waiting."""
        if not self._thread.is_alive() and not self._received:
            raise DeviceError(f"{self.name} was unplugged")
        content = self._partial
        while self._received and len(content) < _BUFFER_BYTES:
            content += self._received.popleft()
        *whole, partial = re.split(rb"[\r\n]", content.replace(b"\0", b""))
        self._partial = partial[-_LONGEST_LINE:]
        return [line.decode(errors="replace").strip() for line in whole if line.strip()]

    def send(self, command: bytes) -> None:
        try:
            self._port.write(command)
        except OSError:
            raise DeviceError(f"{self.name} was unplugged") from None

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._port.close()
