"""An open recording, whatever its format."""

import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.types import Array
from isofield.recordings.header import Header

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
        self._path, self._header, self._warnings = path, header, list(warnings)
        self._source, self._close = read_stored, close
        self._lock, self._open = threading.Lock(), True
        self._reopen: Callable[[], Recording] | None = None
        """Given for an Isofield file, which is replaced when it is edited."""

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
            raise IsofieldError(f"{self._path.name}: cannot read from sample {start} to {stop}")
        stored = self._read_stored(min(start, self.samples), min(stop, self.samples))
        block = self._header.to_si(stored)
        if stored.dtype.kind != "f":
            for first, last in self._header.gaps:
                block[:, max(first - start, 0) : max(last - start, 0)] = np.nan
        return block

    def close(self) -> None:
        with self._lock:
            if self._open:
                self._open = False
                self._close()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    @contextmanager
    def _released(self) -> Iterator[None]:
        """Let go of the file while it is replaced, since Windows cannot replace an open one."""
        assert self._reopen is not None
        with self._lock:
            was_open, self._open = self._open, False
            self._close()
            try:
                yield
            finally:
                if was_open:
                    again = self._reopen()
                    self._source, self._close, self._open = again._source, again._close, True

    def _read_stored(self, start: int, stop: int) -> Array:
        """Return [samples, channels] as they are stored."""
        with self._lock:
            if not self._open:
                raise IsofieldError(f"{self._path.name}: the recording has been closed")
            if start == stop:
                return np.empty((0, len(self.channels)), self._header.dtype)
            try:
                return self._source(start, stop)
            except (OSError, ValueError) as error:
                span = f"{start / self.sampling_rate_hz:.1f}–{stop / self.sampling_rate_hz:.1f} s"
                cause = str(error).splitlines()[0]
                raise IsofieldError(f"{self._path.name}: damaged within {span} ({cause})") from None

    def _between(self, start_s: float | None, stop_s: float | None) -> tuple[int, int]:
        """Return the samples of a span that a user gave. An end that is None is the recording's."""
        rate, length_s = self.sampling_rate_hz, self.duration_s
        start = round(float(np.clip(start_s or 0, -1, length_s)) * rate)
        stop = self.samples if stop_s is None else round(float(np.clip(stop_s, 0, length_s)) * rate)
        if not 0 <= start < stop:
            raise IsofieldError(
                f"{self._path.name}: that span does not lie within its {length_s:g} s"
            )
        return start, stop

    def _spans(
        self, start: int = 0, stop: int | None = None, values: int = BLOCK_VALUES
    ) -> Iterator[tuple[int, int]]:
        """Yield the (start, stop) of blocks that are quick to read and small in memory."""
        stop = self.samples if stop is None else stop
        size = int(np.clip(values // len(self.channels), 1024, 16384))
        for first in range(start, stop, size):
            yield first, min(first + size, stop)
