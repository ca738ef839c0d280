"""Lab Streaming Layer, through pylsl."""

import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isofield.devices.drivers.stamps import StampedStream
from isofield.devices.protocol import Device, DeviceError, Packet
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import option
from isofield.recordings.header import Header
from isofield.recordings.labs.lsl_streams import parse_description, stream_layout
from isofield.recordings.metadata import Metadata
from isofield.recordings.options import ImportOptions

_FIND_S, _ANSWER_S, _BUFFER_S = 5.0, 2.0, 60
_TYPES = {1: np.float32, 2: np.float64, 4: np.int32, 5: np.int16, 6: np.int8, 7: np.int64}


def _pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise IsofieldError(f"LSL is not available: {str(error).splitlines()[0]}") from None
    return pylsl


def _has_samples(info: Any) -> bool:
    return info.nominal_srate() > 0 and info.channel_format() in _TYPES


@dataclass(frozen=True)
class LslSettings:
    stream: str = option("", "Stream", hint="Its name")
    markers: str = option("all", "Markers", hint="all, none, or a marker stream's name")


class _MarkerReader(threading.Thread):
    """Follows marker streams as they come and go. Opening one would stall the samples."""

    def __init__(self, wanted: str) -> None:
        super().__init__(name="lsl-markers")
        self._wanted, self.stopping = wanted, threading.Event()
        self.found: deque[tuple[float, str]] = deque()

    def _wants(self, info: Any) -> bool:
        if self._wanted != "all":
            return bool(info.name() == self._wanted)
        return info.nominal_srate() == 0 and info.type().lower() in ("markers", "marker", "events")

    def run(self) -> None:
        pylsl = _pylsl()
        resolver = pylsl.ContinuousResolver()
        inlets: dict[str, tuple[Any, float]] = {}
        while not self.stopping.wait(0.02):
            for info in resolver.results():
                if info.uid() not in inlets and self._wants(info) and not self.stopping.is_set():
                    with suppress(RuntimeError):  # it has gone again, or is slow: try next time
                        inlet = pylsl.StreamInlet(info, recover=False)
                        inlet.open_stream(_ANSWER_S)
                        inlets[info.uid()] = inlet, inlet.time_correction(_ANSWER_S)
            for uid, (inlet, correction) in list(inlets.items()):
                try:
                    for values, stamp in zip(*inlet.pull_chunk(0.0), strict=True):
                        self.found.append((stamp + correction, " ".join(map(str, values))))
                except (RuntimeError, UnicodeDecodeError):
                    del inlets[uid]


class Lsl(Device):
    name = "lsl"
    title = "Lab Streaming Layer"
    Settings = LslSettings
    caution = "Tested against pylsl outlets, but not with an instrument."
    can_find = True
    _inlet: Any = None
    _markers: _MarkerReader | None = None
    _stream: StampedStream | None = None

    @classmethod
    def find(cls, settings: Any) -> dict[str, str]:
        return {
            info.name(): f"{info.channel_count()} channels at {info.nominal_srate():g} Hz"
            for info in _pylsl().resolve_streams(1.0)
            if _has_samples(info)
        }

    def _resolve(self, pylsl: Any) -> Any:
        name, deadline = self.settings.stream, time.monotonic() + (1 if self._stream else _FIND_S)
        resolver = pylsl.ContinuousResolver()
        while time.monotonic() < deadline and not self.stopping.wait(0.02):
            found = [
                i for i in resolver.results() if (i.name() == name if name else _has_samples(i))
            ]
            if self._stream is not None:  # come back to the same source, not to a namesake
                found = [info for info in found if (info.name(), info.hostname()) == self._source]
            if found:
                return max(found, key=lambda info: (_has_samples(info), info.created_at()))
        raise DeviceError(
            f"no LSL stream is called '{name}'" if name else "no LSL stream was found"
        )

    def open(self) -> Header:
        pylsl = _pylsl()
        if self.settings.markers != "none":
            self._markers = _MarkerReader(self.settings.markers)
            self._markers.start()
        found = self._resolve(pylsl)
        if not _has_samples(found):
            raise IsofieldError(f"the LSL stream '{found.name()}' has no regular numeric samples")
        try:
            # Without `recover`, liblsl throws away what is buffered when the outlet goes.
            self._inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER_S, recover=True)
            self._inlet.open_stream(_ANSWER_S)
            header, self.warnings = _describe(self._inlet.info(_ANSWER_S))
            self._correction = self._inlet.time_correction(_ANSWER_S)
        except RuntimeError:
            raise DeviceError(f"the LSL stream '{found.name()}' does not answer") from None
        rate = header.layout.sampling_rate_hz
        self._buffer = np.empty((int(rate / 2) + 16, len(header.scale)), header.dtype)
        if self._stream is None:
            self._stream = StampedStream(rate, self._buffer[:0])
            self._rate, self._source = rate, (found.name(), found.hostname())
        return header

    def read(self, timeout_s: float) -> Packet | None:
        assert self._stream is not None
        ready = next(self._stream.packets(), None)
        if ready is None:
            try:
                stamps = self._inlet.pull_chunk(
                    min(timeout_s, 0.01), len(self._buffer), self._buffer
                )[1]
            except RuntimeError:
                if (ready := next(self._stream.packets(final=True), None)) is None:
                    raise DeviceError("the LSL stream has gone") from None
            else:
                self._stream.push(self._buffer[: len(stamps)], np.array(stamps) + self._correction)
                ready = next(self._stream.packets(), None)
        if ready is None:
            return None
        packet, first = ready
        markers, found = [], self._markers.found if self._markers else deque()
        while found and found[0][0] < (self._stream.next_stamp or 0):
            stamp, text = found.popleft()
            markers.append(((stamp - first) * self._rate, text))
        return replace(packet, markers=tuple(markers))

    def close(self) -> None:
        if self._markers is not None:
            self._markers.stopping.set()
            self._markers.join()
        if self._inlet is not None:
            self._inlet.close_stream()
        self._inlet = self._markers = None


def _describe(info: Any) -> tuple[Header, list[str]]:
    described = parse_description(info.as_xml())
    layout, scale, warnings = stream_layout(described, info.nominal_srate(), ImportOptions())
    metadata: Metadata = {"device": {"name": f"LSL stream {info.name()}"}}
    return Header(
        layout, np.dtype(_TYPES[info.channel_format()]), scale, metadata=metadata
    ), warnings
