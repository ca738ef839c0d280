"""What every step offers the pipeline."""

from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.calibration import Calibration
from isofield.processing.sensors.corrections import CrossTalk, FineCalibration
from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.poses import Pose, PoseTable, SubjectCoil
from isofield.processing.spans import join
from isofield.processing.steps.operators import OperatorSpan
from isofield.processing.types import Array

LONGEST_LIVE_DELAY_S = 0.1
"""An operator who watches the traces notices a longer one."""

_PIECE_VALUES = 1_000_000
"""Eight megabytes: a step's working copies of one piece stay small beside the whole span."""
_SAMPLES_IN_CACHE = 4000
"""The product with the first thin factor is still in the cache for the second."""

Mark = tuple[int, int, str]
"""The start and stop sample of something that a step did or found, and its text."""


class Files:
    """How a step gets at a file that one of its parameters names.

    This package opens no files. `isofield.recordings` puts a subclass that does in `reader`.
    """

    reader: ClassVar[type["Files"] | None] = None

    def __init__(self, rate_hz: float | None = None) -> None:
        self.rate_hz = rate_hz
        """For a file that does not state its own rate."""

    def recording(self, path: str) -> tuple[Layout, Array]:
        """Return a recording's layout, and some [channels, samples] of it."""
        self._refuse(path)

    def fine_calibration(self, path: str) -> dict[str, FineCalibration]:
        self._refuse(path)

    def crosstalk(self, path: str) -> CrossTalk:
        self._refuse(path)

    def calibration(self, path: str) -> Calibration:
        self._refuse(path)

    def subject_coils(self, path: str) -> tuple[SubjectCoil, ...]:
        self._refuse(path)

    def head_positions(self, path: str) -> PoseTable:
        self._refuse(path)

    @staticmethod
    def _refuse(path: str) -> NoReturn:
        raise IsofieldError(f"cannot open {path}: import isofield.recordings first")


@dataclass(frozen=True)
class NoSettings:
    pass


class Step:
    """One stage of a pipeline. Blocks are [channels, samples] in SI units and hold no NaN.

    Sample i of the output belongs to sample i of the input, but may come `latency_s` later.
    A step that cannot work on its layout raises IsofieldError when it is made. One that looks
    ahead also has a `causal` form.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[Any]] = NoSettings

    learning_s = 0.0
    """How much data `fit` needs on a live stream. Zero where there is nothing to learn."""
    opening_s = 0.0
    """How much of a file's start the step wants to find in `opening`, when it is fitted."""
    opening: Array | None = None
    latency_s = 0.0
    period = 1
    """The length in samples of the windows that the step works in, counted from a span's start."""
    spreads_faults = False
    """Whether a faulty channel would spoil the others, so that the pipeline must find it first."""
    history_s = 0.0
    """How far the step looks back, where that is further than `latency_s`."""
    is_listed = True
    """Whether the pipeline names it among its steps."""
    transforms = False
    """Whether it is meant to change the subject, as a derivative is, and so does it no harm."""
    remembers = False
    """Whether a sample's output depends on everything before it, and not just on `latency_s`."""
    operator: Array | None = None
    """What this step alone does to a field's pattern, until it reports another operator."""
    marks: list[Mark] | None = None
    operators: list[OperatorSpan] | None = None
    poses: list[Pose] | None = None
    origin = 0
    """The number in the stream of the unbroken span's first sample."""
    new_rate_hz: float | None = None
    """The rate at which the pipeline's output is to be taken, where the step changes it."""
    note = ""
    """What the step chose or found, for the user."""

    def __init__(self, settings: Any, layout: Layout, files: Files) -> None:
        self.settings, self.layout, self.files = settings, layout, files
        self.output = layout
        self.prepare()

    def prepare(self) -> None:
        """Check the settings against the layout, and set up whatever needs no data."""

    def fit(self, sample: Array) -> None:
        """Learn from an unbroken span of the step's input."""

    def report(self, start: int, stop: int, text: str) -> None:
        """Annotate some samples, counted from the start of the unbroken span."""
        if self.marks is not None:
            self.marks.append((start, stop, text))

    def report_operator(self, start: int, matrix: Array) -> None:
        """Say that `operator` is another from this sample of the unbroken span on."""
        if self.operators is not None:
            self.operators.append(OperatorSpan(start, matrix))

    def causal(self) -> "Step":
        """Return the form for the live view, whose delay is within `LONGEST_LIVE_DELAY_S`."""
        return self

    def members(self) -> list["Step"]:
        """Return the steps that do this one's work."""
        return [self]

    def process(self, block: Array) -> Array:
        """Return as much output as this block completes. The block is not changed."""
        raise NotImplementedError

    def flush(self) -> Array:
        """Return the rest of the output, and be ready for a span that does not join this one."""
        return np.empty((len(self.layout.channels), 0))

    def finish(self, block: Array) -> Array:
        """Take a span's last block, and flush. A step may do both into one array, for speed."""
        return join([self.process(block) if block.shape[1] else block, self.flush()])


class SpatialStep(Step):
    """A step that mixes channels with one matrix. The pipeline fuses neighbouring ones."""

    matrix: Array
    factors: tuple[Array, Array] | None = None
    """Two thin matrices whose product is `matrix`, where that makes for less work."""

    def use(self, matrix: Array) -> None:
        self.matrix = self.operator = matrix
        self.output = self.output.after(matrix)

    def process(self, block: Array) -> Array:
        if self.factors is None:
            return self.matrix @ block
        output = np.empty((len(self.matrix), block.shape[1]))
        for start in range(0, block.shape[1], _SAMPLES_IN_CACHE):
            span = np.s_[:, start : start + _SAMPLES_IN_CACHE]
            np.matmul(self.factors[0], self.factors[1] @ block[span], out=output[span])
        return output


def run_whole(steps: list[Step], span: Array) -> Array:
    """Put one whole span through fitted steps, in pieces, so that little memory is needed."""
    size = max(1024, _PIECE_VALUES // len(span))
    for step in steps:
        output, filled = np.empty_like(span), 0
        for start in range(0, span.shape[1] + size, size):
            piece = span[:, start : start + size]
            piece = step.process(piece) if piece.shape[1] else step.flush()
            output[:, filled : filled + piece.shape[1]] = piece
            filled += piece.shape[1]
        span = output
    return span
