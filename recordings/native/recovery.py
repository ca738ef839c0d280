"""Turn a journal into its HDF5 file: at stop, or at a later start after a crash."""

import itertools
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.disk.home import forget_journal, noted_journals
from isofield.recordings.disk.locks import try_lock
from isofield.recordings.disk.output import describe_os_error
from isofield.recordings.disk.partials import sweep_partial_files
from isofield.recordings.header import Annotation, Gap, Header, missing_samples
from isofield.recordings.native import journal
from isofield.recordings.native.hdf5 import open_hdf5
from isofield.recordings.native.journal import Journal, header_from, journal_of, read_records
from isofield.recordings.storage.writing import write_hdf5
from isofield.recordings.subjects.patients import session_beside, with_session

_BATCH_BYTES = 1 << 22


class NothingRecordedError(IsofieldError):
    """The journal ended before its first sample, and has been deleted."""


@dataclass(frozen=True)
class Saved:
    path: Path
    header: Header


def finish(recording: Journal, progress: Progress = no_progress) -> Saved:
    """Build the file of a stopped recording. If that fails, the journal stays."""
    recording.end()
    output = recording.output
    if output.exists() and not recording.overwrite:  # another file took the name meanwhile
        output = journal.unused_name(output)
    try:
        return _convert(recording.file, recording.path, output, recording.overwrite, progress)
    except NothingRecordedError:
        raise
    except IsofieldError as error:
        raise IsofieldError(
            f"{error}. The samples are safe; save them with "
            f"`isofield recover {recording.output} --to FOLDER`"
        ) from None


def recover(
    output: Path, to: Path | None = None, overwrite: bool = False, progress: Progress = no_progress
) -> Saved:
    """Finish the interrupted recording that was to become `output`, there or in the folder `to`."""
    output = output.with_suffix("") if output.suffix == journal.SUFFIX else output
    path = journal_of(output)
    try:
        file = path.open("rb")
    except FileNotFoundError:
        if output.is_file():  # the crash came after the last step
            with open_hdf5(output) as whole:
                return Saved(output, whole.header)
        raise IsofieldError(f"{output}: no interrupted recording has this name") from None
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    with file:
        if not try_lock(file.fileno()):
            raise IsofieldError(f"{output}: it is still being recorded or recovered")
        sweep_partial_files(output.parent)
        if to is not None:
            with suppress(OSError):  # writing the file then says what is wrong with the folder
                to.mkdir(parents=True, exist_ok=True)
        return _convert(file, path, output if to is None else to / output.name, overwrite, progress)


def interrupted_recordings(*folders: Path) -> list[Path]:
    """Return the outputs whose journals nobody writes: noted ones, and those in these folders."""
    found = [path for folder in folders for path in folder.glob(f"*/*{journal.SUFFIX}")]
    journals = sorted({path.resolve() for path in (*noted_journals(), *found)})
    return [path.with_suffix("") for path in journals if not journal.is_being_written(path)]


def _convert(
    file: BinaryIO, path: Path, output: Path, overwrite: bool, progress: Progress
) -> Saved:
    with file:
        header = _survey(file, path)
        if header is not None and not _is_saved(output, header):
            header = with_session(header, session_beside(path, header.metadata))
            header = write_hdf5(output, header, _blocks(file, path, header, progress), overwrite)
        if os.name == "nt":  # elsewhere the lock is kept until the journal is gone
            file.close()
        with suppress(OSError):
            path.unlink()
            forget_journal(path)
    if header is None:
        raise NothingRecordedError(f"{output}: no sample was recorded, so there is no file")
    return Saved(output, header)


def _is_saved(output: Path, header: Header) -> bool:
    """Whether the crash came between naming the verified file and deleting the journal."""
    with suppress(IsofieldError), open_hdf5(output) as saved:
        same = saved.header.metadata.get("id") == header.metadata.get("id", "")
        return same and saved.samples == header.samples
    return False


def journal_header(path: Path) -> Header | None:
    """Return the header that recovering this journal would give, or None if it has no samples."""
    with path.open("rb") as file:
        return _survey(file, path)


def _first_header(file: BinaryIO, path: Path) -> Header | None:
    """Return any intact copy of the header, or None if the journal ended before it was written."""
    has_records = False
    for record in read_records(file, path):
        if record.kind == journal.HEADER:
            return header_from(record, path)
        has_records = True
    if has_records:
        raise IsofieldError(
            f"{path.name}: every copy of its header is damaged, so its samples cannot be read"
        )
    return None


def _survey(file: BinaryIO, path: Path) -> Header | None:
    """Return the finished recording's header, or None if the journal has no samples."""
    header, end, stopped = _first_header(file, path), 0, False
    if header is None:
        return None
    gaps: list[Gap] = []
    annotations = []
    for record in read_records(file, path):
        if record.kind == journal.HEADER:
            continue
        if record.kind == journal.ANNOTATION:
            annotations.append(Annotation(**json.loads(record.payload)))
        elif record.kind == journal.METADATA:
            header = header.with_metadata(**json.loads(record.payload))
        elif end or record.kind == journal.SAMPLES:
            if record.sample > end:
                gaps.append((end, record.sample))
            end = record.sample + len(record.payload) // (len(header.scale) * header.dtype.itemsize)
            stopped = record.kind == journal.END
    if not end:
        return None
    header = replace(header, samples=end, gaps=tuple(gaps), annotations=tuple(annotations))
    return header if stopped else header.with_metadata(recovered=True)


def _pieces(file: BinaryIO, path: Path, header: Header, longest: int) -> Iterator[Array]:
    """Yield the samples in order, with filling for the gaps."""
    end = 0
    samples = (record for record in read_records(file, path) if record.kind == journal.SAMPLES)
    for record in itertools.chain(samples, [journal.Record(journal.END, header.samples, b"")]):
        for start in range(end, record.sample, longest):
            yield missing_samples(min(longest, record.sample - start), header)
        stored = np.frombuffer(record.payload, header.dtype).reshape(-1, len(header.scale))
        end = record.sample + len(stored)
        yield stored


def _blocks(file: BinaryIO, path: Path, header: Header, progress: Progress) -> Iterator[Array]:
    """Join the journal's many small pieces, which HDF5 would write slowly."""
    rows = max(1, _BATCH_BYTES // (len(header.scale) * header.dtype.itemsize))
    batch: list[Array] = []
    end = written = 0
    for piece in _pieces(file, path, header, rows):
        batch.append(piece)
        end += len(piece)
        if end - written >= rows or written < end == header.samples:
            progress(end / header.samples)
            yield np.concatenate(batch)
            batch, written = [], end
