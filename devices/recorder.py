"""One recording's share of a stream, on its way into the journal."""

import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from isofield.devices.protocol import Device, Packet
from isofield.recordings.disk.output import describe_os_error
from isofield.recordings.header import Annotation, Header, with_history
from isofield.recordings.metadata import Action
from isofield.recordings.native.journal import Journal

_DISK_CHECK_S = 0.25


@dataclass(frozen=True)
class RecordingPlan:
    """Where to record, for how long (None for open-ended), and what to note in the file."""

    output: Path
    seconds: float | None = None
    overwrite: bool = False
    metadata: dict[str, Any] = field(default_factory=dict)


class Recorder:
    """Only the acquisition thread writes. Others read `seconds`, `remaining_s` and `problem`."""

    def __init__(self, plan: RecordingPlan, header: Header, first: int) -> None:
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        header = with_history(header.with_metadata(started=started, **plan.metadata), Action.RECORD)
        self.plan, self.journal = plan, Journal(plan.output, header, plan.overwrite)
        self.first, self._rate = first, header.layout.sampling_rate_hz
        self._limit = None if plan.seconds is None else max(1, round(plan.seconds * self._rate))
        self.remaining_s, self._checked = self.journal.remaining_s(), time.monotonic()
        self.problem = ""
        """Why the recording had to stop early, if it did."""

    @property
    def seconds(self) -> float:
        return self.journal.samples / self._rate

    @property
    def is_over(self) -> bool:
        return bool(self.problem) or self.journal.samples == self._limit

    def _room(self, count: int) -> int:
        return count if self._limit is None else min(count, self._limit - self.journal.samples)

    def write(
        self, packet: Packet | None, markers: list[tuple[float, str]], *, sync: bool = False
    ) -> None:
        """Add a packet, and markers placed in samples of the stream. Call it every 50 ms."""
        try:
            if packet is not None:
                self.journal.skip(self._room(packet.lost or 0))
                if count := self._room(len(packet.samples)):
                    self.journal.append(packet.samples[:count])
            for sample, text in markers:
                if self.first <= sample <= self.first + (self._limit or sample):
                    self.journal.annotate(Annotation((sample - self.first) / self._rate, 0.0, text))
            self.journal.sync_if_due(now=sync)
            if time.monotonic() - self._checked > _DISK_CHECK_S:
                self.remaining_s, self._checked = self.journal.remaining_s(), time.monotonic()
                if self.remaining_s < _DISK_CHECK_S:
                    self.problem = "the disk is full"
        except OSError as error:
            self.problem = f"the disk took no more ({describe_os_error(error)})"

    def end(self, device: Device) -> None:
        try:
            if truth := device.truth(self.first, self.first + self.journal.samples):
                self.journal.describe(truth=truth)
        except OSError:
            pass  # the samples matter, and they are written
        self.journal.end()
