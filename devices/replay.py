"""Play any readable file as if it were being measured now."""

from dataclasses import dataclass, replace
from pathlib import Path

from isofield.devices.protocol import Device, EndOfStream, Pace, Packet
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import option
from isofield.recordings.formats import open_with
from isofield.recordings.header import Annotation, Header
from isofield.recordings.metadata import only
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording

_READ_AHEAD_S = 1.0


@dataclass(frozen=True)
class ReplaySettings:
    file: str = option("", "File", file=True)
    rate: float | None = option(None, "Rate (Hz)", hint="Only for a table with no time column")
    speed: float = option(1.0, "Speed", hint="1 is real time")


class Replay(Device):
    name = "replay"
    title = "Replay a file"
    Settings = ReplaySettings
    _recording: Recording | None = None

    @property
    def array(self) -> str:
        return ""  # a recording keeps the calibration that it was made with

    def open(self) -> Header:
        if not self.settings.file:
            raise IsofieldError("replay: choose the file to play")
        if not self.settings.speed > 0:
            raise IsofieldError("replay: the speed must be above zero")
        path = Path(self.settings.file)
        recording = self._recording = open_with(path, ImportOptions(rate_hz=self.settings.rate))
        header, rate = recording.header, recording.sampling_rate_hz
        self.warnings = recording.warnings
        self._pace, self._position = Pace(rate * self.settings.speed), 0
        self._ahead = recording.read_stored(0, 0)
        stimuli = (
            Annotation(c.start / rate - c.first_time_s, 0, c.name) for c in header.conditions
        )
        self._marks = [(a.start_s * rate, a.text) for a in (*header.annotations, *stimuli)]
        kept = only(header.metadata, ("simulated", "history"))
        metadata = kept | {"device": {"name": f"Replay of {path.name}"}}
        return replace(
            header,
            samples=0,
            gaps=(),
            annotations=(),
            conditions=(),
            operators=(),
            metadata=metadata,
        )

    def read(self, timeout_s: float) -> Packet | None:
        recording = self._recording
        assert recording is not None
        if self._position >= recording.samples:
            raise EndOfStream
        self._pace.take(timeout_s)
        start, stop = self._position, min(self._pace.given, recording.samples)
        if stop <= start:
            return None
        # Floating-point samples carry their own gaps as NaN; integers cannot.
        gaps = recording.gaps if recording.header.dtype.kind != "f" else []
        first, last = next((gap for gap in gaps if gap[1] > start), (stop, stop))
        lost = min(last, stop) - start if first <= start else 0
        stop = start + lost if lost else min(stop, first)
        if len(self._ahead) < stop - start:
            end = min(stop + round(_READ_AHEAD_S * recording.sampling_rate_hz), recording.samples)
            self._ahead = recording.read_stored(start, end)
        samples, self._ahead = self._ahead[lost : stop - start], self._ahead[stop - start :]
        self._position = stop
        markers = tuple((at - start - lost, text) for at, text in self._marks if start <= at < stop)
        return Packet(samples, lost, markers)

    def close(self) -> None:
        if self._recording is not None:
            self._recording.close()
