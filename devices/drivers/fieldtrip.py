"""The FieldTrip buffer, through which Neuromag and CTF systems stream."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isofield.devices.drivers.fieldtrip_client import BufferClient, BufferHeader
from isofield.devices.protocol import STALL_S, Device, DeviceError, Packet
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import option
from isofield.processing.types import Array
from isofield.recordings.channels import guess_channels
from isofield.recordings.header import Header
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.vendors.ctf import layout_from_res4
from isofield.recordings.vendors.fif_stream import layout_from_chunks

_DEFAULT_PORT = 1972
_NAMES, _RESOLUTIONS, _RES4, _FIF_HEADER, _ISOTRAK, _HPI_RESULT = 1, 3, 7, 8, 9, 10
_EVENTS_KEPT = 100
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class FieldTripSettings:
    address: str = option(f"localhost:{_DEFAULT_PORT}", "Address", hint="HOST:PORT")

    def __post_init__(self) -> None:
        self.host_and_port()

    def host_and_port(self) -> tuple[str, int]:
        host, colon, port = self.address.rpartition(":")
        if not colon or self.address.endswith("]"):
            host, port = self.address, str(_DEFAULT_PORT)
        if not (port.isdecimal() and 0 < int(port) < 65_536):
            raise IsofieldError(f"expected HOST:PORT, found '{self.address}'")
        return host.strip("[]") or "localhost", int(port)


def _from_res4(chunk: bytes, sent: Layout, is_named: bool) -> tuple[Layout, Array]:
    """Return the layout of the channels that are sent, and each one's SI units for one count."""
    layout, per_count = layout_from_res4(chunk)
    rows = list(range(len(layout.channels)))
    if is_named:  # a name may have lost its system's number, as MLC11-606 does
        places = {name.partition("-")[0]: row for row, name in enumerate(layout.names)}
        found = [places.get(name.partition("-")[0], -1) for name in sent.names]
        rows = rows if -1 in found else found
    if len(rows) != len(sent.channels):
        raise IsofieldError(f"it lists {len(rows)} channels, not {len(sent.channels)}")
    names = sent.names if is_named else layout.names
    channels = tuple(replace(layout.channels[r], name=n) for r, n in zip(rows, names, strict=True))
    operator = None if layout.operator is None else layout.operator[np.ix_(rows, rows)]
    layout = replace(
        layout, sampling_rate_hz=sent.sampling_rate_hz, channels=channels, operator=operator
    )
    return layout, per_count[rows]


class FieldTrip(Device):
    name = "fieldtrip"
    title = "FieldTrip buffer"
    Settings = FieldTripSettings
    caution = "Tested against the protocol's byte vectors, but not with a real server."
    can_find = True
    _client: BufferClient | None = None
    _position: int | None = None

    @classmethod
    def find(cls, settings: Any) -> dict[str, str]:
        """A buffer does not announce itself, so this asks the one address that is filled in."""
        client = BufferClient(*settings.host_and_port())
        try:
            found = client.header()
        finally:
            client.close()
        text = f"{found.channels} channels at {found.rate_hz:g} Hz" if found else "no header yet"
        return {settings.address: text}

    def open(self) -> Header:
        self._client = BufferClient(*self.settings.host_and_port())
        if (found := self._client.header()) is None:
            raise DeviceError("the FieldTrip buffer has no header yet: start the acquisition")
        self._shape = found
        if self._position is None:
            self._position = found.samples
            self._events = found.events
            self._heard = time.monotonic()
            self._restarted = False
        else:
            # A buffer that ran on still holds what was missed. One that began anew does not.
            since = (time.monotonic() - self._heard) * found.rate_hz
            if (
                not self._position
                <= found.samples
                <= self._position + 1.5 * since + 2 * found.rate_hz
            ):
                young = found.samples <= since
                self._position, self._events = (0, 0) if young else (found.samples, found.events)
                self._restarted = True
        return self._describe(found)

    def _describe(self, found: BufferHeader) -> Header:
        chunks, count = found.chunks, found.channels
        listed = chunks.get(_NAMES, b"").decode(errors="replace").split("\0")
        names = [(listed[i] if i < len(listed) else "") or str(i + 1) for i in range(count)]
        channels, scale = guess_channels(unique_names(names), [""] * count, ImportOptions())
        layout, self.warnings = Layout(found.rate_hz, channels), []
        if _FIF_HEADER in chunks:
            try:
                parts = (chunks.get(kind, b"") for kind in (_FIF_HEADER, _ISOTRAK, _HPI_RESULT))
                described, per_count = layout_from_chunks(*parts)
                if len(described.channels) != count:
                    raise IsofieldError(f"it lists {len(described.channels)} channels, not {count}")
                layout = replace(described, sampling_rate_hz=found.rate_hz)
                scale = scale if found.dtype.kind == "f" else per_count
            except IsofieldError as error:
                self.warnings.append(f"the FIF header is not used: {error}")
        if _RES4 in chunks:
            try:
                layout, per_count = _from_res4(chunks[_RES4], layout, _NAMES in chunks)
                scale = scale if found.dtype.kind == "f" else per_count
                # Its gains have their signs, which resolutions may lack.
                return Header(layout, found.dtype, scale, metadata={"device": {"name": self.title}})
            except IsofieldError as error:
                self.warnings.append(f"the CTF header is not used: {error}")
        if len(chunks.get(_RESOLUTIONS, b"")) == 8 * count:
            stated = np.frombuffer(chunks[_RESOLUTIONS], "<f8")
            scale = np.where(np.isfinite(stated) & (stated != 0) & (stated != 1), stated, scale)
        return Header(layout, found.dtype, scale, metadata={"device": {"name": self.title}})

    def read(self, timeout_s: float) -> Packet | None:
        client, start = self._client, self._position
        assert client is not None and start is not None
        counts = client.wait(start, timeout_s)
        if counts is None or counts[0] < start:
            raise DeviceError("the FieldTrip buffer was flushed or given a new header")
        if counts[0] == start:
            return None
        most = max(1, _MOST_VALUES // self._shape.channels)
        first, samples = start, client.data(start, min(counts[0], start + most))
        if samples is None:
            first = self._oldest(client, start, counts[0])
            if (samples := client.data(first, min(counts[0], first + most))) is None:
                return None
        if (samples.shape[1], samples.dtype) != (self._shape.channels, self._shape.dtype):
            raise DeviceError("the FieldTrip buffer was given a new header")
        markers = tuple((at - first, text) for at, text in self._new_events(client, counts[1]))
        # The buffer counts only what it was given, so after a long silence the clock must judge.
        silent = time.monotonic() - self._heard > STALL_S + 2 * len(samples) / self._shape.rate_hz
        lost = None if self._restarted or (silent and first == start) else first - start
        self._position, self._heard, self._restarted = first + len(samples), time.monotonic(), False
        return Packet(samples, lost, markers)

    @staticmethod
    def _oldest(client: BufferClient, gone: int, count: int) -> int:
        """After an overrun, find the oldest sample still held. The ring's size cannot be asked."""
        held = count - 1
        while held - gone > 1:
            middle = (gone + held) // 2
            gone, held = (
                (middle, held) if client.data(middle, middle + 1) is None else (gone, middle)
            )
        return held + (count - held) // 20  # the ring turns on while we ask

    def _new_events(self, client: BufferClient, count: int) -> list[tuple[int, str]]:
        first, self._events = self._events if self._events <= count else 0, count
        if first == count:
            return []
        events = client.events(first, count)
        if events is None and count - first > _EVENTS_KEPT:
            events = client.events(count - _EVENTS_KEPT, count)
        if len(events or []) < count - first:
            self.warnings = [
                *self.warnings[-3:],
                "some events were overwritten before they were read",
            ]
        return events or []

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
