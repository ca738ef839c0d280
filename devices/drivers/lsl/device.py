"""Read one LSL stream of samples, and the markers beside it."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isofield.devices.drivers.lsl.markers import ANSWER_S, Marker, MarkerReader
from isofield.devices.drivers.lsl.timeline import Timeline
from isofield.devices.protocol import STALL_S, Device, DeviceError, Packet
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.settings import option
from isofield.recordings.header import Header
from isofield.recordings.labs.lsl_streams import carries_markers, parse_description, stream_layout
from isofield.recordings.labs.stamps import Stamped, StampedStream
from isofield.recordings.metadata import Metadata
from isofield.recordings.options import ImportOptions

_FIND_S, _FIND_AGAIN_S, _LOOK_EVERY_S = 5.0, 1.0, 0.25
_BUFFER_S = 360
"""An outlet keeps this much for us while the network is down. It is LSL's usual limit."""
_TYPES = {1: np.float32, 2: np.float64, 4: np.int32, 5: np.int16, 6: np.int8, 7: np.int64}


def _pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise IsofieldError(f"LSL is not available: {str(error).splitlines()[0]}") from None
    return pylsl


def _has_samples(info: Any) -> bool:
    return info.nominal_srate() > 0 and info.channel_format() in _TYPES


def _is_signal(info: Any) -> bool:
    return _has_samples(info) and not carries_markers(info.type())


def _identity(info: Any) -> tuple[object, ...]:
    """An inlet rejoins by itself an outlet that agrees in these."""
    return info.source_id(), info.type(), info.channel_count(), info.channel_format()


@dataclass(frozen=True)
class LslSettings:
    stream: str = option("", "Stream", hint="Its name")
    markers: str = option("all", "Markers", hint="all, none, or a marker stream's name")


class Lsl(Device):
    name = "lsl"
    title = "Lab Streaming Layer"
    Settings = LslSettings
    caution = "Tested against pylsl outlets, but not with an instrument."
    can_find = True
    outlasts_silence = True

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self._inlet: Any = None
        self._resolver: Any = None
        self._reader: MarkerReader | None = None
        self._stream: StampedStream | None = None
        self._markers: deque[Marker] = deque()
        self._absent = ""
        """The warning that the marker stream which was asked for is not there."""

    @classmethod
    def find(cls, settings: Any) -> dict[str, str]:
        return {
            info.name(): f"{info.channel_count()} channels at {info.nominal_srate():g} Hz"
            for info in _pylsl().resolve_streams(1.0)
            if _is_signal(info)
        }

    def _warn(self, *texts: str) -> None:
        if new := [text for text in texts if text not in self.warnings]:
            self.warnings = [*self.warnings, *new]

    def _namesakes(self) -> list[Any]:
        """Once a source has been chosen, no stream of another computer will do."""
        name, listed = self.settings.stream, self._resolver.results()
        if self._stream is not None:
            return [info for info in listed if (info.name(), info.hostname()) == self._source]
        return [info for info in listed if (info.name() == name if name else _is_signal(info))]

    def _resolve(self) -> Any:
        deadline = time.monotonic() + (_FIND_AGAIN_S if self._stream else _FIND_S)
        while time.monotonic() < deadline and not self.stopping.wait(0.02):
            if found := self._namesakes():
                return max(found, key=lambda info: (_has_samples(info), info.created_at()))
        name = self.settings.stream
        raise DeviceError(
            f"no LSL stream is called '{name}'" if name else "no LSL stream was found"
        )

    def open(self) -> Header:
        pylsl = self._pylsl = _pylsl()
        self._resolver = pylsl.ContinuousResolver()
        if self.settings.markers != "none":
            self._reader = MarkerReader(
                pylsl, self.settings.markers, self.settings.stream, self._markers
            )
            self._reader.start()
        found = self._resolve()
        if not _has_samples(found):
            raise IsofieldError(f"the LSL stream '{found.name()}' has no regular numeric samples")
        try:
            # Without `recover`, liblsl throws away what is buffered when the outlet goes.
            self._inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER_S, recover=True)
            self._inlet.open_stream(ANSWER_S)
            header, warnings = _describe(self._inlet.info(ANSWER_S))
            self._correction_s = self._inlet.time_correction(ANSWER_S)
        except RuntimeError:
            raise DeviceError(f"the LSL stream '{found.name()}' does not answer") from None
        self._warn(*warnings)
        rate = header.layout.sampling_rate_hz
        self._buffer = np.empty((int(rate / 2) + 16, len(header.scale)), header.dtype)
        self._joined, self._known = found, {info.uid() for info in self._namesakes()}
        if self._stream is None:
            self._stream = StampedStream(rate, self._buffer[:0])
            self._timeline = Timeline(rate, found.hostname())
            self._source = found.name(), found.hostname()
            self._check_markers_are_there()
        self._heard = self._looked = self._opened = time.monotonic()
        return header

    def _check_markers_are_there(self) -> None:
        wanted = self.settings.markers
        if self._reader and wanted != "all" and not self._reader.has_found.wait(_FIND_AGAIN_S):
            others = [i.name() for i in self._resolver.results() if carries_markers(i.type())]
            self._absent = f"no marker stream called '{wanted}' has been found"
            self._absent += f"; there is {name_some(others)}" if others else ""
            self._warn(self._absent)

    def _look_around(self) -> None:
        """Notice a marker stream that comes late, and a successor that the inlet must not join."""
        self._looked = time.monotonic()
        if self._absent and self._reader and self._reader.has_found.is_set():
            self.warnings = [text for text in self.warnings if text != self._absent]
            self._absent, late_s = "", self._looked - self._opened
            self._warn(
                f"the marker stream '{self.settings.markers}' came only after {late_s:.0f} s"
            )
        for info in self._namesakes():
            if info.uid() in self._known or not _has_samples(info):
                continue
            if info.source_id() and _identity(info) == _identity(self._joined):
                if info.nominal_srate() != self._joined.nominal_srate():
                    raise DeviceError("the LSL stream came back at another rate")
            elif self._looked - self._heard > STALL_S:
                raise DeviceError("the LSL stream has been replaced")

    def _pull(self, stream: StampedStream, timeout_s: float) -> Stamped | None:
        try:
            stamps = self._inlet.pull_chunk(min(timeout_s, 0.01), len(self._buffer), self._buffer)[
                1
            ]
        except RuntimeError:
            if (ready := next(stream.packets(final=True), None)) is None:
                raise DeviceError("the LSL stream has gone") from None
            return ready
        stream.push(self._buffer[: len(stamps)], np.array(stamps), self._pylsl.local_clock())
        if len(stamps):
            self._heard = time.monotonic()
            with suppress(RuntimeError):  # clocks drift, so ask each time; the last answer may do
                self._correction_s = self._inlet.time_correction(0.0)
        return next(stream.packets(), None)

    def read(self, timeout_s: float) -> Packet | None:
        stream = self._stream
        assert stream is not None
        if time.monotonic() - self._looked > _LOOK_EVERY_S:
            self._look_around()
        packet = Packet(self._buffer[:0])
        if ready := next(stream.packets(), None) or self._pull(stream, timeout_s):
            self._timeline.add_samples(ready, self._correction_s)
            packet = Packet(ready.samples, ready.lost)
        while self._markers:
            self._timeline.add_marker(self._markers.popleft())
        markers = tuple((at + len(packet.samples), text) for at, text in self._timeline.take_due())
        self._warn(*self._timeline.warnings)
        if stream.clock_leaps:
            self._warn(
                "the stream's clock leapt; a gap is marked there only if samples were late too"
            )
        return replace(packet, markers=markers) if ready or markers else None

    def close(self) -> None:
        if self._reader is not None:
            self._reader.stopping.set()
            self._reader.join()
        if self._inlet is not None:
            self._inlet.close_stream()
        self._inlet = self._reader = self._resolver = None


def _describe(info: Any) -> tuple[Header, list[str]]:
    described = parse_description(info.as_xml())
    layout, scale, warnings = stream_layout(described, info.nominal_srate(), ImportOptions())
    metadata: Metadata = {"device": {"name": f"LSL stream {info.name()}"}}
    return Header(
        layout, np.dtype(_TYPES[info.channel_format()]), scale, metadata=metadata
    ), warnings
