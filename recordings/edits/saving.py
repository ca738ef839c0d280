"""Read a recording's saved edits, and add to them without erasing another program's."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.locks import folder_locked
from isofield.recordings.disk.output import describe_os_error, version_of
from isofield.recordings.edits.changes import Change, applied_in_turn
from isofield.recordings.edits.model import Edits
from isofield.recordings.edits.side_file import (
    SideFile,
    fingerprint,
    read_side_file,
    side_file_of,
    write_side_file,
)
from isofield.recordings.header import Header
from isofield.recordings.metadata import Action, HistoryEntry
from isofield.recordings.native.hdf5 import rewrite
from isofield.recordings.native.journal import unused_name
from isofield.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class StoredEdits:
    """The edits that are on disk, other programs' among them, and the history that tells them."""

    edits: Edits
    history: list[HistoryEntry]

    def applied(self, header: Header) -> Header:
        return self.edits.applied(header).with_metadata(history=self.history)


def _of_side_file(side: SideFile, header: Header, unplaced: Edits) -> StoredEdits:
    """Only a placement that a user made overrules the one of `unplaced`."""
    edits = side.edits
    if not edits.placement.made_from:
        edits = replace(edits, placement=unplaced.placement)
    own = [e for e in header.metadata.get("history", []) if e.get("action") != Action.EDIT]
    return StoredEdits(edits, own + side.history)


def _offer_fingerprint(recording: Recording, open_again: Callable[[], Recording]) -> None:
    """The fingerprint is taken only when wanted, by which time the recording may be closed."""
    source, path = recording.source, recording.path.absolute()
    source.version = version_of(path)

    def take() -> str:
        try:
            return fingerprint(recording)
        except IsofieldError:
            if version_of(path) != source.version:
                raise
        with open_again() as again:
            return fingerprint(again)

    source.fingerprint = cache(take)


def with_stored_edits(
    recording: Recording, as_read: Header, open_again: Callable[[], Recording]
) -> Recording:
    """Return the recording with its saved edits. `as_read` is its header before import options."""
    header, path = recording.header, side_file_of(recording.path)
    is_native = recording.source.reopen is not None
    if not is_native:
        _offer_fingerprint(recording, open_again)
    if is_native or not path.is_file():
        try:
            placement = Edits.of(as_read).placement
        except IsofieldError as error:
            raise error.about(recording.path.name) from None
        if not placement.made_from:
            return recording
        return recording.with_header(replace(header, layout=placement.applied(header.layout)))
    side, warnings = read_side_file(path), []
    if not side.is_for(recording):
        warning = f"{path.name} was made for other samples, and is not used"
        return recording.with_header(header, [warning])
    if side.fingerprint is None:
        warnings.append(
            f"{path.name} is from an earlier release, and was matched by size alone; "
            "check that its edits belong to this recording"
        )
    stored = _of_side_file(side, header, Edits.of(header))
    return recording.with_header(stored.applied(header), warnings)


def save_changes(
    recording: Recording, changes: Sequence[Change], progress: Progress = no_progress
) -> StoredEdits:
    """Lay the changes over the edits that are on disk now, and enter them in the history.

    Whatever happens meanwhile, the samples stay whole and readable.
    """
    if not recording.is_stored:
        raise IsofieldError(f"{recording.path.name}: save the cleaned recording before editing it")
    is_native = recording.source.reopen is not None
    path = recording.path.resolve() if is_native else side_file_of(recording.path)
    try:
        with folder_locked(path.parent, progress):
            if is_native:
                return _save_within(recording, path, changes, progress)
            return _save_beside(recording, path, changes)
    except OSError as error:
        raise IsofieldError(f"{path.name}: cannot write it: {describe_os_error(error)}") from None


def _save_beside(recording: Recording, path: Path, changes: Sequence[Change]) -> StoredEdits:
    side, edits = read_side_file(path) if path.is_file() else None, changes[0].before
    if side is not None and not side.is_for(recording):
        if version_of(recording.path) != recording.source.version:
            raise IsofieldError(f"{recording.path.name}: another recording has taken its place")
        path.rename(unused_name(path.with_suffix(".unused.json")))
        side = None
    if side is not None:
        edits = _of_side_file(side, recording.header, edits).edits
    edits, entries = applied_in_turn(changes, edits)
    side = SideFile(
        [recording.samples, len(recording.channels)],
        recording.source.fingerprint(),
        edits,
        side.history + entries if side else entries,
    )
    write_side_file(path, side)
    return _of_side_file(side, recording.header, edits)


def _save_within(
    recording: Recording, path: Path, changes: Sequence[Change], progress: Progress
) -> StoredEdits:
    if not path.exists():
        raise IsofieldError(f"{path.name}: it has been moved or deleted")
    if not os.access(path, os.W_OK):
        raise IsofieldError(f"{path.name}: the file is read-only")
    if recording.source.is_damaged:
        raise IsofieldError(f"{path.name}: a damaged file is never rewritten; edit a copy of it")

    def edited(header: Header) -> Header:
        if header.metadata.get("id") != recording.header.metadata.get("id"):
            raise IsofieldError(f"{path.name}: another recording has taken its place")
        edits, entries = applied_in_turn(changes, Edits.of(header))
        return StoredEdits(edits, header.metadata.get("history", []) + entries).applied(header)

    header = rewrite(path, path, edited, progress, recording.source.released())
    edits = Edits.of(header)
    if not edits.placement.made_from and not changes[-1].after.placement.made_from:
        edits = replace(edits, placement=changes[-1].after.placement)  # of the import options
    return StoredEdits(edits, header.metadata["history"])
