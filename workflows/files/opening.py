"""Open whatever a user drops on the window, or find what must be asked first."""

from dataclasses import dataclass, field
from pathlib import Path

from isofield.processing.cardiac.beats.exported import SHORTEST_S
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.recordings.completion import geometry_header
from isofield.recordings.formats import TABLE, format_of, open_with
from isofield.recordings.options import (
    ChoiceError,
    FolderError,
    GeometryOnlyError,
    ImportOptions,
    MissingRateError,
)
from isofield.recordings.recording import Recording
from isofield.recordings.tables.samples import preview_rows

_ONE_BEAT_S = 2.0
"""An averaged beat is rarely exported with more of its surroundings."""


@dataclass(frozen=True)
class Question:
    """What to ask about a file before it is opened."""

    request: str
    preview: list[list[str]]
    datasets: list[str] = field(default_factory=list)


def preview_of(path: Path) -> list[list[str]]:
    return preview_rows(path) if format_of(path) is TABLE else []


def open_or_ask(path: Path, options: ImportOptions) -> Recording | Question | Layout | Path:
    """Return the recording, a question about it, a geometry table's array, or a plain folder."""
    try:
        recording = open_with(path, options)
    except MissingRateError:
        request = "This file has no clock. Give its sampling rate, and what else you know."
        return Question(request, preview_of(path))
    except ChoiceError as error:
        return Question("This file holds several sets of samples. Choose one.", [], error.choices)
    except GeometryOnlyError:
        return geometry_header(str(path), options.axes)[0].layout
    except FolderError:
        return path
    layout = recording.layout
    magnetic = [layout.channels[row] for row in layout.pick(MEASURING)]
    lacks = []
    if any(not channel.unit for channel in magnetic):
        lacks.append("Without a unit, amplitudes are in arbitrary units.")
    if len(magnetic) > 2 and not any(channel.sensor for channel in magnetic):
        lacks.append("Without a geometry, there is no map and no dipole.")
    if SHORTEST_S <= recording.duration_s <= _ONE_BEAT_S and not options.averaged:
        lacks.append("It is so short that it may be one averaged beat.")
    if not lacks or not format_of(path).bare:
        return recording
    recording.close()
    found = f"{len(layout.channels)} channels at {layout.sampling_rate_hz:g} Hz."
    return Question(" ".join([found, *lacks]), preview_of(path))
