"""What a pipeline learns from, and the files that its steps name."""

import os
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.calibration import Calibration
from isofield.processing.sensors.corrections import CrossTalk, FineCalibration
from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.poses import PoseTable, SubjectCoil
from isofield.processing.steps.step import Files
from isofield.processing.types import Array
from isofield.recordings.disk.output import note_inputs
from isofield.recordings.formats import open_with
from isofield.recordings.header import split_at
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.saved.calibrations import find_calibration
from isofield.recordings.tables.arrays import table_named
from isofield.recordings.tables.movement import read_head_positions, read_subject_coils
from isofield.recordings.vendors.neuromag import read_crosstalk, read_fine_calibration

_LEARNING_S = 30.0
"""Thirty beats, and several periods of the slowest interference."""
_LEARNING_VALUES = 6_000_000
"""48 MB, of which fitting makes a few copies."""
_SHORTEST_LEARNING_S = 4.0
"""What the steps need, however many channels there are."""


def learning_span(recording: Recording) -> tuple[int, int]:
    """Return up to 30 s from the middle of the longest stretch without a long gap."""
    rate, header = recording.sampling_rate_hz, recording.header
    most = max(
        min(round(_LEARNING_S * rate), _LEARNING_VALUES // len(header.scale)),
        round(_SHORTEST_LEARNING_S * rate),
    )
    long_gaps = [gap for gap in header.gaps if gap[1] - gap[0] > 2]
    edges = [0, *(edge for gap in long_gaps for edge in gap), recording.samples]
    spans = [(c.start, c.stop) for c in header.conditions] or zip(
        edges[::2], edges[1::2], strict=True
    )
    start, stop = max(spans, key=lambda span: span[1] - span[0])
    unbroken = max(split_at(header.joins, start, stop), key=lambda span: span[1] - span[0])
    if unbroken[1] - unbroken[0] >= _SHORTEST_LEARNING_S * rate:
        start, stop = unbroken
    first = start + max(0, (stop - start - most) // 2)
    return first, min(stop, first + most)


def learning_sample(recording: Recording) -> Array:
    return recording.read(*learning_span(recording))


class DiskFiles(Files):
    """Opens the files that steps name."""

    def recording(self, path: str) -> tuple[Layout, Array]:
        with open_with(Path(path), ImportOptions(rate_hz=self.rate_hz)) as other:
            return other.layout, learning_sample(other)

    def fine_calibration(self, path: str) -> dict[str, FineCalibration]:
        return read_fine_calibration(_existing(path))

    def crosstalk(self, path: str) -> CrossTalk:
        return read_crosstalk(_existing(path))

    def calibration(self, path: str) -> Calibration:
        return find_calibration(path)

    def subject_coils(self, path: str) -> tuple[SubjectCoil, ...]:
        return read_subject_coils(_existing(str(table_named(path))))

    def head_positions(self, path: str) -> PoseTable:
        return read_head_positions(_existing(path))


def _existing(path: str) -> Path:
    if not (Path(path).is_file() and os.access(path, os.R_OK)):
        raise IsofieldError(f"{path}: no such file, or it may not be read")
    note_inputs(Path(path))
    return Path(path)
