"""Write a recording for other programs."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.settings import make_settings, option
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.output import check_output
from isofield.recordings.exports.anonymous import kept_text
from isofield.recordings.exports.bids_files import write_bids
from isofield.recordings.exports.export import (
    ExportOptions,
    prepared,
    write_export,
)
from isofield.recordings.recording import Recording
from isofield.recordings.subjects.patients import subject_in
from isofield.workflows.files.cleaning import CleaningSettings
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import Result

_MOST_QUOTED = 12
"""What a message has room for. `kept_text` has all."""


@dataclass(frozen=True, eq=False)
class ExportSettings(CleaningSettings):
    bids: Path | None = option(None, "BIDS", help="add it to this BIDS dataset", metavar="ROOT")
    subject: str = option("01", "Subject", help="for BIDS, or emptyroom", metavar="LABEL")
    task: str = option("rest", "Task", help="for BIDS", metavar="LABEL")
    deidentify: bool = option(False, "De-identify", help="leave out names, dates and paths")
    from_s: float | None = option(None, "From (s)", help="export only from here", metavar="S")
    to_s: float | None = option(None, "To (s)", help="and up to here", metavar="S")


@dataclass(frozen=True, eq=False)
class Exported(Result):
    file: str
    written: tuple[str, ...]
    samples: int
    warnings: tuple[str, ...]
    """They name whatever the format cannot hold."""
    kept_text: tuple[str, ...] = ()
    """The free text that de-identifying left in, which may hold a name that it could not know."""


@keywords_of(ExportSettings)
def export(
    recording: Recording,
    path: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = no_progress,
    **options: Any,
) -> Exported:
    """Write a file that ends in `.fif`, `.csv` or `.h5`, add to a BIDS dataset, or both."""
    settings = make_settings(ExportSettings, options)
    if not (path or settings.bids):
        raise IsofieldError("give OUT.fif, OUT.csv, OUT.h5 or --bids ROOT")
    if path:
        check_output(Path(path), overwrite, *recording.inputs)
    chosen = ExportOptions(settings.from_s, settings.to_s, settings.deidentify)
    view = prepared(recording, chosen, settings.fitted(recording), progress)
    warnings, written = recording.warnings, []
    if kept := kept_text(view.header) if settings.deidentify else []:
        quoted = name_some((f"“{text}”" for text in kept), _MOST_QUOTED)
        warnings.append(f"free text is kept; read it for names that Isofield cannot know: {quoted}")
    if path:
        warnings += write_export(view, Path(path), overwrite, progress)
        written.append(str(path))
    if settings.bids:
        labels = settings.subject, settings.task
        patient = subject_in(recording.with_current_subject().header.metadata)
        entry, more = write_bids(view, patient, settings.bids, labels, overwrite, progress)
        written.append(str(entry))
        warnings += more
    return Exported(
        str(recording.opened_as),
        tuple(written),
        view.samples,
        tuple(dict.fromkeys(warnings)),
        tuple(kept),
    )
