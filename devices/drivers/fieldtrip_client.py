"""The FieldTrip buffer's TCP protocol, little-endian."""

import socket
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from isofield.devices.protocol import DeviceError
from isofield.processing.types import Array

_GET_HDR, _GET_DAT, _GET_EVT, _GET_OK = 0x201, 0x202, 0x203, 0x204
_WAIT_DAT, _WAIT_OK = 0x402, 0x404
_TYPES = ("S1", "u1", "<u2", "<u4", "<u8", "i1", "<i2", "<i4", "<i8", "<f4", "<f8")
_NO_THRESHOLD = 0xFFFFFFFF
_LONGEST_REPLY = 1 << 28
_ANSWER_S = 1.5


@dataclass(frozen=True)
class BufferHeader:
    channels: int
    samples: int
    events: int
    rate_hz: float
    dtype: np.dtype[Any]
    chunks: dict[int, bytes]


def _garbled() -> DeviceError:
    return DeviceError("the server's answer is not that of a FieldTrip buffer")


def _exactly(value: Any) -> str:
    """Return the shortest text that no other value of this type has."""
    is_whole = np.isfinite(value) and value == int(value)
    return str(int(value) if is_whole else value)


class BufferClient:
    """A refusal by the server gives None. Anything else that goes wrong raises DeviceError."""

    def __init__(self, host: str, port: int) -> None:
        try:
            self._socket = socket.create_connection((host, port), _ANSWER_S)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise DeviceError(
                f"cannot reach a FieldTrip buffer at {host}:{port} ({cause})"
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        self._socket.close()

    def _receive(self, size: int) -> bytearray:
        content = bytearray(size)
        view = memoryview(content)
        while view:
            if not (count := self._socket.recv_into(view)):
                raise DeviceError("the FieldTrip buffer closed the connection")
            view = view[count:]
        return content

    def _ask(self, command: int, *numbers: int, success: int = _GET_OK) -> bytearray | None:
        try:
            self._socket.sendall(
                struct.pack(f"<HHI{len(numbers)}I", 1, command, 4 * len(numbers), *numbers)
            )
            version, answer, size = struct.unpack("<HHI", self._receive(8))
            if version != 1 or answer not in (success, success + 1) or size > _LONGEST_REPLY:
                raise _garbled()
            payload = self._receive(size)
        except OSError as error:
            raise DeviceError(
                f"the FieldTrip buffer does not answer ({error.strerror or error})"
            ) from None
        return payload if answer == success else None

    def header(self) -> BufferHeader | None:
        if (payload := self._ask(_GET_HDR)) is None:
            return None
        try:
            channels, samples, events, rate, kind, _ = struct.unpack_from("<IIIfII", payload)
            chunks, position = {}, 24
            while position < len(payload):
                chunk, size = struct.unpack_from("<II", payload, position)
                chunks[chunk], position = (
                    bytes(payload[position + 8 : position + 8 + size]),
                    position + 8 + size,
                )
        except struct.error:
            raise _garbled() from None
        if not (0 < kind < len(_TYPES) and 0 < channels <= 65_536 and 0 < rate < 1e7):
            raise _garbled()
        return BufferHeader(channels, samples, events, rate, np.dtype(_TYPES[kind]), chunks)

    def wait(self, samples: int, timeout_s: float) -> tuple[int, int] | None:
        """Wait for more than `samples`, and return the counts of samples and events."""
        payload = self._ask(
            _WAIT_DAT, samples, _NO_THRESHOLD, round(1e3 * timeout_s), success=_WAIT_OK
        )
        if payload is not None and len(payload) != 8:
            raise _garbled()
        return None if payload is None else struct.unpack("<II", payload)

    def data(self, start: int, stop: int) -> Array | None:
        """Return [samples, channels] from `start` up to, but without, `stop`."""
        if (payload := self._ask(_GET_DAT, start, stop - 1)) is None:
            return None
        try:
            channels, samples, kind, _ = struct.unpack_from("<IIII", payload)
            if samples != stop - start:
                raise _garbled()
            return np.frombuffer(payload, _TYPES[kind], offset=16).reshape(samples, channels)
        except (struct.error, IndexError, ValueError):
            raise _garbled() from None

    def events(self, start: int, stop: int) -> list[tuple[int, str]] | None:
        """Return each event's sample, and its type and value as text."""
        if (payload := self._ask(_GET_EVT, start, stop - 1)) is None:
            return None
        events, position = [], 0
        try:
            while position < len(payload):
                *shapes, sample, _offset, _duration, size = struct.unpack_from(
                    "<IIIIiiiI", payload, position
                )
                words, at = [], position + 32
                for kind, count in (shapes[:2], shapes[2:]):
                    values = np.frombuffer(payload, _TYPES[kind], count, at)
                    text = (
                        values.tobytes().decode(errors="replace")
                        if kind == 0
                        else " ".join(map(_exactly, values))
                    )
                    words.append(text.strip("\0 "))
                    at += values.nbytes
                events.append((sample, " ".join(filter(None, words))))
                position += 32 + size
        except (struct.error, IndexError, ValueError):
            raise _garbled() from None
        return events
