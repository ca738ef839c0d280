"""The thread that reads a device, feeds the journal and the display, and never waits for either."""

import enum
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isofield.devices.protocol import STALL_S, Device, DeviceError, EndOfStream, Packet
from isofield.devices.recorder import Recorder, RecordingPlan
from isofield.devices.ring import Ring
from isofield.processing.errors import IsofieldError
from isofield.recordings.header import Header

_READ_S = 0.05
_REOPEN_AFTER_S = 4.0
_RETRY_S = 0.25
_SILENCE_S = 0.25
_CATCH_UP_S = 0.15
_RING_S = 3.0


class State(enum.Enum):
    CONNECTING = "Connecting"
    STREAMING = "Streaming"
    STALLED = "No data"
    RECONNECTING = "Reconnecting"
    FINISHED = "Stopped"
    FAILED = "Failed"


class Acquisition(threading.Thread):
    """Runs one device. Other threads read its attributes, and ask for things through methods.

    Each recording that ends, for whatever reason, comes out of `stopped`, and its journal is then
    the taker's to finish. One that could not start comes out as the error.
    """

    def __init__(self, device: Device, complete: Callable[[Header], Header] = lambda h: h) -> None:
        super().__init__(name="acquisition")
        self.device, self._complete = device, complete
        self.state, self.message = State.CONNECTING, ""
        self.header: Header | None = None
        self.described: Header | None = None
        """As the device itself gives it, before the set-up has completed it."""
        self.ring = Ring(1)
        self._next: Packet | None = None
        self.samples = self.lost = 0
        self.recorder: Recorder | None = None
        self.has_recorded = False
        self.stopped: queue.SimpleQueue[Recorder | IsofieldError] = queue.SimpleQueue()
        self.markers: deque[tuple[float, str]] = deque(maxlen=200)
        """The latest markers, placed in samples of the stream."""
        self._requests: queue.SimpleQueue[RecordingPlan | tuple[float, str] | None] = (
            queue.SimpleQueue()
        )
        self._heard, self._last_count = time.monotonic(), 0
        self._reopened = self._excused = 0.0

    def record(self, plan: RecordingPlan) -> None:
        """Start recording. Asked for before `start`, it has the stream's very first sample."""
        self._requests.put(plan)

    def stop_recording(self) -> None:
        self._requests.put(None)

    def mark(self, text: str) -> None:
        rate = self.header.layout.sampling_rate_hz if self.header else 0
        self._requests.put((self.samples + (time.monotonic() - self._heard) * rate, text))

    def stop(self) -> None:
        """Ask the thread to end. Follow with `join`."""
        self.device.stopping.set()

    def run(self) -> None:
        outcome = State.FINISHED, ""
        try:
            self.described = self.device.open()
            header = self._complete(self.described)
            self._rate = header.layout.sampling_rate_hz
            self.ring = Ring(round(_RING_S * self._rate) + 1)
            self.header, self._heard = header, time.monotonic()
            while not self.device.stopping.is_set():
                self._serve(None)
                self._poll()
        except EndOfStream:
            outcome = State.FINISHED, "the end of the file"
        except IsofieldError as error:
            if not self.device.stopping.is_set():
                outcome = State.FAILED, str(error)
        except Exception as error:  # a fault in a driver must not take the recording with it
            outcome = State.FAILED, f"{self.device.title}: {type(error).__name__}: {error}"
        finally:
            if self.recorder is not None and outcome[0] is State.FAILED:
                self.recorder.problem = outcome[1]
            self._end_recording()
            try:
                self.device.close()
            finally:
                self.message = outcome[1]
                self.state = outcome[0]

    def _poll(self) -> None:
        try:
            packet, self._next = self._next or self.device.read(_READ_S), None
            if packet is not None and (len(packet.samples) or packet.lost):
                self._accept(packet)
                return
            self._serve(packet)
            now = time.monotonic()
            if self.device.activity:
                self._excused = now
            elif now - max(self._heard, self._excused) > STALL_S:
                if self.state is not State.RECONNECTING:
                    self.state, self.message = State.STALLED, "the device has stopped sending"
                silent_s = now - max(self._heard, self._excused, self._reopened)
                if silent_s > _REOPEN_AFTER_S and not self.device.outlasts_silence:
                    raise DeviceError("the device has stopped sending")
        except DeviceError as error:
            self._reconnect(str(error))

    def _reconnect(self, cause: str) -> None:
        self.state, self.message = State.RECONNECTING, cause
        if self.recorder is not None:
            self.recorder.write(None, [], sync=True)
        while not self.device.stopping.is_set():
            self.device.close()
            self._serve(None)
            if self.device.stopping.wait(_RETRY_S):
                return
            try:
                again = self.device.open()
            except DeviceError as error:
                self.message = str(error)
                continue
            if self.described and _signature(again) != _signature(self.described):
                raise IsofieldError("the device came back with other channels, scales or rate")
            self._reopened = time.monotonic()
            return

    def _accept(self, packet: Packet) -> None:
        silent_s = time.monotonic() - self._heard
        usual_s = _SILENCE_S + min(1, self._last_count / self._rate)
        broken = silent_s > usual_s or self._reopened > self._heard
        if packet.lost is None and self.samples and broken:
            packet = self._judged_by_clock(packet)
        self._heard, self._last_count = time.monotonic(), len(packet.samples)
        self.state, self.message = State.STREAMING, ""
        self._serve(packet)

    def _judged_by_clock(self, packet: Packet) -> Packet:
        """After a silence, wait for any backlog. What the clock still misses then was lost."""
        samples, markers = [packet.samples], list(packet.markers)
        arrived = began = time.monotonic()
        try:
            while time.monotonic() - began < _CATCH_UP_S and not self.device.stopping.is_set():
                if (more := self.device.read(_READ_S)) is not None and len(more.samples):
                    if more.lost:
                        self._next = more
                        break
                    markers += [(at + sum(map(len, samples)), text) for at, text in more.markers]
                    samples.append(more.samples)
                    if len(more.samples) > (time.monotonic() - arrived + _SILENCE_S) * self._rate:
                        began = time.monotonic()  # a backlog is still draining
                    arrived = time.monotonic()
        except DeviceError:
            pass  # the next read meets it again, after these samples are safe
        lost = round((arrived - self._heard) * self._rate) - sum(map(len, samples))
        lost = lost if lost > _SILENCE_S / 2 * self._rate else 0
        return replace(packet, samples=np.concatenate(samples), lost=lost, markers=tuple(markers))

    def _serve(self, packet: Packet | None) -> None:
        """Pass a packet on, if there is one, and do what other threads have asked for."""
        markers = []
        if packet is not None:
            first = self.samples + (packet.lost or 0)
            markers = [(first + at, text) for at, text in packet.markers]
            if len(packet.samples):
                self.ring.put(first, packet.samples)
            self.samples, self.lost = first + len(packet.samples), self.lost + (packet.lost or 0)
        self._write(packet, markers)
        while not self._requests.empty():
            request = self._requests.get()
            if isinstance(request, tuple):
                # A marker set just after Record must not fall before the first sample.
                first = self.recorder.first if self.recorder else 0
                self._write(None, [(max(request[0], first), request[1])])
            else:
                self._end_recording()
                self._begin_recording(request)

    def _write(self, packet: Packet | None, markers: list[tuple[float, str]]) -> None:
        self.markers.extend(markers)
        if self.recorder is not None:
            self.recorder.write(packet, markers)
            if self.recorder.is_over:
                self._end_recording()

    def _begin_recording(self, plan: RecordingPlan | None) -> None:
        if plan is not None and self.header is not None:
            try:
                self.recorder = Recorder(plan, self.header, self.samples)
                self.has_recorded = True
            except IsofieldError as error:
                self.stopped.put(error)

    def _end_recording(self) -> None:
        if (recorder := self.recorder) is not None:
            recorder.end(self.device)
            self.stopped.put(recorder)
            self.recorder = None


def _signature(header: Header) -> tuple[object, ...]:
    return header.layout.names, header.layout.sampling_rate_hz, header.dtype, header.scale.tolist()
