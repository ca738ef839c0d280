"""Follow LSL's marker streams as they come and go."""

import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from isofield.recordings.labs.lsl_streams import MarkerDecoder, carries_markers, parse_description

ANSWER_S = 2.0
_POLL_S, _AT_ONCE = 0.02, 256
_AHEAD_S = 5.0
"""A player may stamp a marker with the time at which it will be due, but not far from now."""
_REMEMBERED = 1000


@dataclass(frozen=True)
class Marker:
    """`stamp` is as it was sent. `time_s`, if the stamp is usable, and `arrived_s` are local."""

    text: str
    stream: str
    host: str
    stamp: float
    time_s: float | None
    arrived_s: float


class _Follower(threading.Thread):
    """Reads one stream, so that no other can delay it and each time of arrival is true."""

    def __init__(self, pylsl: Any, info: Any, reader: "MarkerReader") -> None:
        super().__init__(name="lsl-marker-stream")
        self.info, self.stopping = info, threading.Event()
        self._pylsl, self._reader, self._began_s = pylsl, reader, pylsl.local_clock()
        self._correction: float | None = None

    def run(self) -> None:
        waiting: list[tuple[str, float, float]] = []
        with suppress(RuntimeError):  # it has gone, or is slow, and the reader will try again
            # Without `recover`, liblsl throws away the last markers when the outlet goes.
            inlet = self._pylsl.StreamInlet(self.info, recover=True)
            inlet.open_stream(ANSWER_S)
            decoder = MarkerDecoder.of(parse_description(inlet.info(ANSWER_S).as_xml()))
            while not self.stopping.is_set():
                rows, stamps = inlet.pull_chunk(_POLL_S, _AT_ONCE, min_samples=1, as_numpy=True)
                now_s = self._pylsl.local_clock()
                for row, stamp in zip(rows.tolist(), stamps.tolist(), strict=True):
                    values = [
                        v.decode(errors="replace") if isinstance(v, bytes) else v for v in row
                    ]
                    waiting += [(text, stamp, now_s) for text, _ in decoder.texts(values, stamp)]
                with suppress(
                    RuntimeError
                ):  # clocks drift, so ask each time; the first takes 0.6 s
                    self._correction = inlet.time_correction(0.0)
                if self._correction is not None or now_s - self._began_s > ANSWER_S:
                    self._hand_over(waiting)
        self._hand_over(waiting)

    def _hand_over(self, waiting: list[tuple[str, float, float]]) -> None:
        for text, stamp, arrived_s in waiting:
            time_s = None if self._correction is None else stamp + self._correction
            if time_s is not None and not self._began_s - _AHEAD_S < time_s < arrived_s + _AHEAD_S:
                time_s = None
            marker = Marker(text, self.info.name(), self.info.hostname(), stamp, time_s, arrived_s)
            self._reader.add(marker, self.info)
        waiting.clear()


class MarkerReader(threading.Thread):
    """Puts the markers of the `wanted` streams, a name or `all`, in `found`."""

    def __init__(self, pylsl: Any, wanted: str, samples_name: str, found: deque[Marker]) -> None:
        super().__init__(name="lsl-markers")
        self.stopping, self.has_found = threading.Event(), threading.Event()
        self._pylsl, self._wanted, self._samples_name = pylsl, wanted, samples_name
        self._found, self._lock = found, threading.Lock()
        self._heard: dict[tuple[str, str, float, str], str] = {}

    def add(self, marker: Marker, info: Any) -> None:
        """An outlet that was started again is heard twice for a moment: anew, and as recovered."""
        with self._lock:
            key = marker.stream, info.source_id(), marker.stamp, marker.text
            if self._heard.setdefault(key, info.uid()) == info.uid():
                self._found.append(marker)
            if len(self._heard) > _REMEMBERED:
                del self._heard[next(iter(self._heard))]

    def _wants(self, info: Any) -> bool:
        if self._wanted != "all":
            return bool(info.name() == self._wanted)
        is_recorded = info.name() == self._samples_name and info.nominal_srate() > 0
        return carries_markers(info.type()) and not is_recorded

    def run(self) -> None:
        resolver = self._pylsl.ContinuousResolver()
        followers: dict[str, _Follower] = {}
        try:
            while not self.stopping.wait(_POLL_S):
                present = {info.uid(): info for info in resolver.results() if self._wants(info)}
                for uid, info in present.items():
                    if uid not in followers or not followers[uid].is_alive():
                        followers[uid] = _Follower(self._pylsl, info, self)
                        followers[uid].start()
                        self.has_found.set()
                # One that has vanished may only be cut off, unless its successor is here.
                sources = {(info.name(), info.source_id()) for info in present.values()}
                for uid, follower in followers.items():
                    source = follower.info.name(), follower.info.source_id()
                    if uid not in present and source[1] and source in sources:
                        follower.stopping.set()
        finally:
            for follower in followers.values():
                follower.stopping.set()
            for follower in followers.values():
                follower.join()
