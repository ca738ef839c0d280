"""An open recording, whatever its format."""

import copy
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.disk.output import check_output
from isofield.recordings.disk.room import check_memory
from isofield.recordings.header import Header, with_history
from isofield.recordings.metadata import Action, Source
from isofield.recordings.names import check_native_name
from isofield.recordings.options import OPEN_ANYWAY, ChecksumError
from isofield.recordings.source import SampleSource
from isofield.recordings.storage.gradients import with_gradients
from isofield.recordings.storage.writing import write_hdf5

BLOCK_VALUES = 1_200_000
"""Ten megabytes of float64: large enough that the cost of a read is in the samples."""


class Recording:
    """Samples that are read only when asked for, so that a recording of any length opens at once.

    Get one from `open_recording` or `from_mne`, or by cleaning another. Use it in a `with` block,
    or call `close`.
    """

    is_stored = True
    """Whether `path` holds these very samples, and not just those that they are made from."""

    def __init__(
        self,
        path: Path,
        header: Header,
        read_stored: Callable[[int, int], Array],
        close: Callable[[], object] = lambda: None,
        warnings: Sequence[str] = (),
    ) -> None:
        self.path, self.source = path, SampleSource(path.name, read_stored, close)
        self.opened_as = path
        """The name that it was asked for by, such as a folder that holds `path`."""
        self._header, self._warnings = with_gradients(header), tuple(warnings)
        self.inputs: tuple[Path, ...] = (path,)
        """The files that it is made from, which no output may replace."""
        self.find_subject: Callable[[Header], Header] = lambda header: header
        """Gives a header the subject that the recording's session has now."""

    def with_header(self, header: Header, warnings: Sequence[str] = ()) -> Self:
        """Return the same samples under another header, with more warnings. Both close as one."""
        twin = copy.copy(self)
        vars(twin).update(_header=header, _warnings=(*self._warnings, *warnings))
        return twin

    def with_current_subject(self) -> Self:
        """Return the same samples under their subject, who may have been corrected meanwhile."""
        return self.with_header(self.find_subject(self._header))

    def take_header(self, header: Header) -> None:
        """Follow edits that were just saved, so that the caller's handle is not out of date."""
        self._header = header

    @property
    def header(self) -> Header:
        """Everything but the samples: layout, gaps, annotations, conditions and metadata."""
        return self._header

    @property
    def sampling_rate_hz(self) -> float:
        """Samples a second."""
        return self._header.layout.sampling_rate_hz

    @property
    def channels(self) -> tuple[Channel, ...]:
        """One `Channel` for each row that `read` returns."""
        return self._header.layout.channels

    @property
    def layout(self) -> Layout:
        """The rate, channels, geometry and pass band, as a `Pipeline` needs them."""
        return self._header.layout

    @property
    def samples(self) -> int:
        """The number of samples in each channel, missing ones included."""
        return self._header.samples

    @property
    def duration_s(self) -> float:
        """The length in seconds."""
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
        start, stop = min(start, self.samples), min(stop, self.samples)
        size = (stop - start) * len(self.channels) * (self._header.dtype.itemsize + 8)
        check_memory(f"{self.path.name}: reading so much at once", size, "take a shorter span")
        stored = self.read_stored(start, stop)
        block = self._header.to_si(stored)
        if stored.dtype.kind != "f":
            for first, last in self._header.gaps:
                block[:, max(first - start, 0) : max(last - start, 0)] = np.nan
        return block

    def blocks(self) -> Iterator[Array]:
        """Yield the whole recording as `read` would return it, in blocks of a few megabytes."""
        for start, stop in self.spans():
            yield self.read(start, stop)

    def settled(
        self, progress: Progress | None = None, within: tuple[int, int] | None = None
    ) -> "Recording":
        """Return these samples under a header that is complete.

        What cleaning repaired, and how its operator changed, is known only after one pass over
        the samples, or over those `within` a start and a stop if no others matter. Any other
        recording returns itself.
        """
        return self

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> Header:
        """Write an Isofield HDF5 file, and return the header that it holds.

        The file is verified before it gets its name. An existing one is replaced only with
        `overwrite`, and never if these samples come from it. `progress` is told the share that is
        done, from 0 to 1, and cancels by raising. For other formats, use `export`.
        """
        path = Path(path)
        check_native_name(path)
        check_output(path, overwrite, *self.inputs)
        return self._write(path, overwrite, progress or no_progress)

    def _write(self, path: Path, overwrite: bool, progress: Progress) -> Header:
        header = self.find_subject(self._header)
        header = with_history(header, Action.IMPORT, source=self.identity, warnings=self.warnings)
        return write_hdf5(path, header, self.stored_blocks(progress), overwrite)

    @property
    def identity(self) -> Source:
        """What the history of a file made from this recording says about its source."""
        size = self.path.stat().st_size if self.path.exists() else None
        identity = Source(name=self.path.name, bytes=size)
        if "id" in self._header.metadata:
            identity["id"] = self._header.metadata["id"]
        return identity

    def close(self) -> None:
        """Release the file. The header stays readable, and the samples do not."""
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
                message = f"{self.path.name}: damaged within {span} ({cause})"
                if self.source.reopen is None or isinstance(error, IsofieldError):
                    raise IsofieldError(message) from None
                raise ChecksumError(f"{message}. {OPEN_ANYWAY}") from None

    def stored_blocks(self, progress: Progress = no_progress) -> Iterator[Array]:
        """Yield the whole recording as `read_stored` would return it."""
        for start, stop in self.spans():
            progress(start / self.samples)
            yield self.read_stored(start, stop)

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
