"""What a user changes about a recording after it is made, and where that is kept.

An Isofield file holds its own edits. A file of any other format is never written to: its edits
are in a small file beside it.
"""

import os
import secrets
import shutil
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from isofield.processing.cardiac.corrections import Corrections
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.placement import Placement
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.home import read_json, write_json
from isofield.recordings.disk.output import describe_os_error, sync_folder
from isofield.recordings.edits.placement import placement_from_json, placement_json
from isofield.recordings.header import Annotation, Header
from isofield.recordings.native.hdf5 import open_hdf5, rewrite
from isofield.recordings.recording import Recording

_FORMAT, _VERSION = "isofield-edits", 1
SIDECAR_SUFFIX = ".isofield.json"


def _corrections(content: Any) -> Corrections:
    try:
        markers = {k: None if at is None else float(at) for k, at in content["markers_s"].items()}
        excluded, included = (tuple(map(float, content[k])) for k in ("excluded_s", "included_s"))
        return Corrections(content["trigger"], excluded, included, markers)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise IsofieldError("the saved corrections are damaged") from None


@dataclass(frozen=True, eq=False)
class Edits:
    corrections: Corrections
    placement: Placement
    bad: frozenset[str]
    annotations: tuple[Annotation, ...]

    @classmethod
    def of(cls, header: Header) -> "Edits":
        layout, stored = header.layout, header.metadata.get("corrections")
        return cls(
            Corrections() if stored is None else _corrections(stored),
            Placement(layout.placement, layout.body, header.metadata.get("placement", {})),
            frozenset(channel.name for channel in layout.channels if channel.bad),
            header.annotations,
        )

    def applied(self, header: Header) -> Header:
        channels = tuple(
            replace(c, bad=c.rebuilt or c.name in self.bad) for c in header.layout.channels
        )
        layout = self.placement.applied(replace(header.layout, channels=channels))
        metadata = header.without_metadata("corrections", "placement").metadata
        if self.corrections != Corrections():
            metadata["corrections"] = asdict(self.corrections)
        if self.placement.made_from:
            metadata["placement"] = dict(self.placement.made_from)
        return replace(header, layout=layout, annotations=self.annotations, metadata=metadata)


def _sidecar(path: Path) -> Path:
    return path.absolute().with_name(path.absolute().name + SIDECAR_SUFFIX)


def with_stored_edits(recording: Recording, as_read: Header) -> Recording:
    """Return the recording with its saved edits. `as_read` is its header before import options."""
    header, path = recording.header, _sidecar(recording.path)
    if recording.source.reopen is not None or not path.is_file():
        try:
            stored = Edits.of(as_read).placement
        except IsofieldError as error:
            raise error.about(recording.path.name) from None
        if not stored.made_from:
            return recording
        return recording.with_header(replace(header, layout=stored.applied(header.layout)))
    content = read_json(path, _FORMAT, _VERSION)
    if content.get("size") != [header.samples, len(header.scale)]:
        warning = f"{path.name} was made for other samples, and is not used"
        return recording.with_header(header, [warning])
    try:
        placement = placement_from_json(content["placement"])
        edits = Edits(
            _corrections(content["corrections"]),
            placement if placement.made_from else Edits.of(header).placement,
            frozenset(map(str, content["bad"])),
            tuple(
                Annotation(float(a), float(b), str(text), tuple(rows))
                for a, b, text, *rows in content["annotations"]
            ),
        )
    except (KeyError, TypeError, ValueError):
        raise IsofieldError(
            f"{path.name}: damaged; mend it, or delete it to lose the edits"
        ) from None
    return recording.with_header(edits.applied(header))


def save_edits(recording: Recording, edits: Edits, progress: Progress = no_progress) -> None:
    """Store the edits. Whatever happens meanwhile, the samples stay whole and readable."""
    if not recording.is_stored:
        raise IsofieldError(f"{recording.path.name}: save the cleaned recording before editing it")
    if recording.source.reopen is not None:
        _rewrite_with(recording, edits, progress)
        return
    content = {
        "size": [recording.samples, len(recording.channels)],
        "corrections": asdict(edits.corrections),
        "placement": placement_json(edits.placement),
        "bad": sorted(edits.bad),
        "annotations": [[a.start_s, a.duration_s, a.text, *a.channels] for a in edits.annotations],
    }
    write_json(_sidecar(recording.path), _FORMAT, _VERSION, content)


def _rewrite_with(recording: Recording, edits: Edits, progress: Progress) -> None:
    path = recording.path.resolve()
    edited = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        before = path.stat()
        if not os.access(path, os.W_OK):
            raise IsofieldError(f"{path.name}: the file is read-only")
        with open_hdf5(path) as stored:
            if stored.header.metadata.get("id") != recording.header.metadata.get("id"):
                raise IsofieldError(f"{path.name}: another recording has taken its place")
        rewrite(path, edited, edits.applied, progress)
        shutil.copymode(path, edited)
        if (path.stat().st_mtime_ns, path.stat().st_ino) != (before.st_mtime_ns, before.st_ino):
            raise IsofieldError(f"{path.name}: another program changed it meanwhile")
        with recording.source.released():
            edited.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise IsofieldError(f"{path.name}: cannot write it: {describe_os_error(error)}") from None
    finally:
        edited.unlink(missing_ok=True)
