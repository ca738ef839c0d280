"""Place markers among the samples of a stream, whatever clock each was stamped by."""

from bisect import bisect_left

from isofield.devices.drivers.lsl.markers import Marker
from isofield.recordings.labs.stamps import Stamped

_USABLE_S = 2.0
"""Stamps by LSL's clock agree this well with the earliest arrivals. Others are by another clock."""
_ANCHORS = 50_000
"""Some minutes' worth: a marker may be held up for as long as the network is."""


class Timeline:
    """Knows the local time of the samples that have been handed over."""

    def __init__(self, rate_hz: float, host: str) -> None:
        self._rate, self._host, self._samples = rate_hz, host, 0
        self._times_s: list[float] = []
        self._numbers: list[int] = []
        self._waiting: list[tuple[float, str]] = []
        self._own_offset_s: float | None = None
        """From the samples' stamps to local time, while they are not by LSL's clock."""
        self.warnings: list[str] = []

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def add_samples(self, stamped: Stamped, correction_s: float) -> None:
        is_usable = abs(stamped.delay_s - correction_s) < _USABLE_S
        self._own_offset_s = None if is_usable else stamped.delay_s
        offset_s = correction_s if is_usable else stamped.delay_s
        first = self._samples + (stamped.lost or 0)
        self._samples = first + len(stamped.stamps)
        for number, stamp in ((first, stamped.stamps[0]), (self._samples - 1, stamped.stamps[-1])):
            time_s = float(stamp) + offset_s
            while self._times_s and self._times_s[-1] >= time_s:  # those were stamped late
                del self._times_s[-1], self._numbers[-1]
            self._times_s.append(time_s)
            self._numbers.append(number)
        if len(self._times_s) > 2 * _ANCHORS:
            del self._times_s[:_ANCHORS], self._numbers[:_ANCHORS]

    def add_marker(self, marker: Marker) -> None:
        time_s, offset_s = marker.time_s, self._own_offset_s
        if offset_s is not None:
            self._warn("the samples are not stamped by LSL's clock, so markers may be a little off")
        if time_s is None:
            self._warn(
                f"the markers of '{marker.stream}' are not stamped by LSL's clock, so they are "
                "placed by their arrival"
            )
            time_s = marker.arrived_s
            if offset_s is not None and marker.host == self._host:  # one clock may stamp both
                shared_s = marker.stamp + offset_s
                time_s = shared_s if abs(shared_s - time_s) < _USABLE_S else time_s
        self._waiting.append((time_s, marker.text))

    def take_due(self) -> list[tuple[float, str]]:
        """Return the markers that the samples have reached, placed from the next sample."""
        latest_s = self._times_s[-1] if self._times_s else float("-inf")
        due = sorted((m for m in self._waiting if m[0] <= latest_s), key=lambda marker: marker[0])
        self._waiting = [marker for marker in self._waiting if marker[0] > latest_s]
        return [(self._number_at(time_s) - self._samples, text) for time_s, text in due]

    def _number_at(self, time_s: float) -> float:
        after = bisect_left(self._times_s, time_s)
        if not after:
            return self._numbers[0] - (self._times_s[0] - time_s) * self._rate
        (early_s, late_s), (first, last) = (
            a[after - 1 : after + 1] for a in (self._times_s, self._numbers)
        )
        return first + (last - first) * (time_s - early_s) / (late_s - early_s)
