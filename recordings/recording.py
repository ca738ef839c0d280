"""An open recording, whatever its format."""

import copy
import operator
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.recordings.source import SampleSource

BLOCK_VALUES = 1_200_000


class Recording:
    """Samples that are read from disk when asked for. Get one from `open_recording`."""

    def __init__(
        self,
        path: Path,
        header: Header,
        read_stored: Callable[[int, int], Array],
        close: Callable[[], object] = lambda: None,
        warnings: Sequence[str] = (),
    ) -> None:
        self.path, self.source = path, SampleSource(path.name, read_stored, close)
        self._header, self._warnings = header, tuple(warnings)

    def with_header(self, header: Header, warnings: Sequence[str] = ()) -> Self:
        """Return the same samples under another header, with more warnings. Both close as one."""
        twin = copy.copy(self)
        vars(twin).update(_header=header, _warnings=(*self._warnings, *warnings))
        return twin

    @property
    def header(self) -> Header:
        return self._header

    @property
    def sampling_rate_hz(self) -> float:
        return self._header.layout.sampling_rate_hz

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self._header.layout.channels

    @property
    def layout(self) -> Layout:
        return self._header.layout

    @property
    def samples(self) -> int:
        return self._header.samples

    @property
    def duration_s(self) -> float:
        return self.samples / self.sampling_rate_hz

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The (start, stop) samples of each span that is missing."""
        return list(self._header.gaps)

    @property
    def warnings(self) -> list[str]:
        """What had to be assumed or repaired to read the file."""
        return list(self._warnings)

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Return float64 [channels, samples] in SI units, NaN where missing.

        As in a slice, a `stop` beyond the end reads to the end.
        """
        start, stop = operator.index(start), self.samples if stop is None else operator.index(stop)
        if start < 0 or stop < start:
            raise IsofieldError(f"{self.path.name}: cannot read from sample {start} to {stop}")
        stored = self.read_stored(min(start, self.samples), min(stop, self.samples))
        block = self._header.to_si(stored)
        if stored.dtype.kind != "f":
            for first, last in self._header.gaps:
                block[:, max(first - start, 0) : max(last - start, 0)] = np.nan
        return block

    def close(self) -> None:
        self.source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def read_stored(self, start: int, stop: int) -> Array:
        """Return [samples, channels] as they are stored."""
        with self.source.reading() as read:
            if start == stop:
                return np.empty((0, len(self.channels)), self._header.dtype)
            try:
                return read(start, stop)
            except (OSError, ValueError) as error:
                span = f"{start / self.sampling_rate_hz:.1f}–{stop / self.sampling_rate_hz:.1f} s"
                cause = str(error).splitlines()[0]
                raise IsofieldError(f"{self.path.name}: damaged within {span} ({cause})") from None

    def between(self, start_s: float | None, stop_s: float | None) -> tuple[int, int]:
        """Return the samples of a span that a user gave. An end that is None is the recording's."""
        rate, length_s = self.sampling_rate_hz, self.duration_s
        start = round(float(np.clip(start_s or 0, -1, length_s)) * rate)
        stop = self.samples if stop_s is None else round(float(np.clip(stop_s, 0, length_s)) * rate)
        if not 0 <= start < stop:
            raise IsofieldError(
                f"{self.path.name}: that span does not lie within its {length_s:g} s"
            )
        return start, stop

    def spans(
        self, start: int = 0, stop: int | None = None, values: int = BLOCK_VALUES
    ) -> Iterator[tuple[int, int]]:
        """Yield the (start, stop) of blocks that are quick to read and small in memory."""
        stop = self.samples if stop is None else stop
        size = int(np.clip(values // len(self.channels), 1024, 16384))
        for first in range(start, stop, size):
            yield first, min(first + size, stop)
