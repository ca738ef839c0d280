"""One cardiac analysis, as a job that can be run on any file, in any process."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from isofield.app.results.cardiac.analysis import (
    CardiacOptions,
    CardiacResult,
    default_steps,
    measure,
    track,
)
from isofield.app.results.cardiac.findings import finding_json
from isofield.processing.cardiac.positions import Grid, shifted
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.placement import Placement
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.edits import Edits
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.ranges import Range
from isofield.recordings.recording import Recording
from isofield.workflows.results import Json


@dataclass(frozen=True, eq=False)
class Analysis:
    """With no `steps`, each file gets its default. `course` adds every instant to the JSON."""

    reading: ImportOptions
    steps: list[StepSpec] | None
    derivative: bool
    options: CardiacOptions
    ranges: dict[str, Range]
    course: bool = False

    def with_absolute_paths(self) -> "Analysis":
        """Return the job for a machine that shares this one's disk, but not its working folder."""

        def whole(value: Any) -> Any:
            return (
                str(Path(value).absolute())
                if isinstance(value, str) and Path(value).is_file()
                else value
            )

        steps = self.steps and [
            replace(s, parameters={k: whole(v) for k, v in s.parameters.items()})
            for s in self.steps
        ]
        return replace(
            self, steps=steps, reading=replace(self.reading, geometry=whole(self.reading.geometry))
        )

    def _steps_for(self, recording: Recording) -> list[StepSpec]:
        steps = list(default_steps(recording) if self.steps is None else self.steps)
        done = recording.layout.is_derivative or any(s.name == "derivative" for s in steps)
        return steps + [StepSpec("derivative")] * (self.derivative and not done)

    def run(
        self, paths: Sequence[Path], grid: Grid | None = None, progress: Progress = no_progress
    ) -> tuple[Header, CardiacResult, Json]:
        """Analyse one recording, or several as the positions of one scan."""
        with ExitStack() as stack:
            recordings = [stack.enter_context(open_with(path, self.reading)) for path in paths]
            if grid:
                recordings = list(map(_moved, recordings, grid.offsets))
            scans = [(r, fitted_pipeline(r, self._steps_for(r))) for r in recordings]
            try:
                tracked = track(scans, self.options, progress)
            except IsofieldError as error:
                raise error.about(paths[0].name) from None
        header = recordings[0].header
        result = measure(tracked, Edits.of(header).corrections)
        found = finding_json(*scans[0], result, self.ranges) | {"file": str(paths[0])}
        if self.options.placement:
            header = header.with_metadata(placement=self.options.placement.made_from)
        return header, result, found


def _moved(recording: Recording, offset: Array) -> Recording:
    edits = Edits.of(recording.header)
    moved = Placement(
        shifted(recording.layout, offset).placement, "chest", edits.placement.made_from
    )
    return recording.with_header(replace(edits, placement=moved).applied(recording.header))
