"""A serial port that is read in lines."""

import re

import serial
from serial.tools import list_ports

from isofield.devices.protocol import DeviceError
from isofield.processing.errors import IsofieldError

_LONGEST_LINE = 1 << 16


def find_ports() -> dict[str, str]:
    return {port.device: port.description for port in sorted(list_ports.comports())}


class LinePort:
    """8N1 with no flow control. Any failure of the port raises DeviceError."""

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

    def lines(self) -> list[str]:
        """Return the whole lines that have arrived, without waiting."""
        content = self._partial
        try:
            while len(content) < 16 * _LONGEST_LINE and (more := self._port.read(_LONGEST_LINE)):
                content += more
        except OSError:
            if content == self._partial:  # else hand over what came first; the next call fails
                raise DeviceError(f"{self.name} was unplugged") from None
        *whole, partial = re.split(rb"[\r\n]", content.replace(b"\0", b""))
        self._partial = partial[-_LONGEST_LINE:]
        return [line.decode(errors="replace").strip() for line in whole if line.strip()]

    def send(self, command: bytes) -> None:
        try:
            self._port.write(command)
        except OSError:
            raise DeviceError(f"{self.name} was unplugged") from None

    def close(self) -> None:
        self._port.close()
