"""`isofield analyse`"""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from isofield.app.commands.console import (
    Result,
    as_lines,
    chosen_steps,
    each_file,
    import_options,
    progress_line,
    show,
)
from isofield.app.results.cardiac.analysis import (
    CardiacOptions,
    CardiacResult,
    default_steps,
    measure,
    track,
)
from isofield.app.results.cardiac.findings import finding_json
from isofield.app.results.cardiac.measures import measure_table
from isofield.app.results.cardiac.views import beat_views, integral_maps, peak_maps
from isofield.app.results.course import follow
from isofield.app.results.text import NOT_MEASURED, beat_rows, dipole_rows
from isofield.processing.cardiac.positions import Grid, shifted
from isofield.processing.charts import Panel
from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.spec import StepSpec
from isofield.processing.sensors.placement import Placement
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.edits import Edits
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.placement import read_placement
from isofield.recordings.ranges import Range, load_ranges
from isofield.recordings.recording import Recording

_OUTPUTS = {"map": ("png", "svg", "pdf"), "strip": ("png", "svg", "pdf"), "animation": ("gif",)}
_OUTPUTS |= {"path": ("png", "svg", "pdf"), "report": ("pdf",)}


@dataclass(frozen=True, eq=False)
class Analysis:
    """What the options ask for, ready to be run on any file."""

    reading: ImportOptions
    steps: list[StepSpec] | None
    derivative: bool
    options: CardiacOptions
    ranges: dict[str, Range]

    @classmethod
    def from_arguments(cls, arguments: Namespace) -> "Analysis":
        options = CardiacOptions(
            read_placement(arguments.trans) if arguments.trans else None,
            None if arguments.chest_mm is None else arguments.chest_mm * 1e-3,
            arguments.trigger,
            arguments.deconvolve,
        )
        reading, steps = import_options(arguments), chosen_steps(arguments)
        return cls(reading, steps, arguments.derivative, options, load_ranges(arguments.ranges))

    def _steps_for(self, recording: Recording) -> list[StepSpec]:
        steps = list(default_steps(recording) if self.steps is None else self.steps)
        done = recording.layout.is_derivative or any(s.name == "derivative" for s in steps)
        return steps + [StepSpec("derivative")] * (self.derivative and not done)

    def run(
        self, paths: Sequence[Path], grid: Grid | None = None, progress: Progress = no_progress
    ) -> tuple[Header, CardiacResult, Result]:
        """Analyse one recording, or several as the positions of one scan."""
        with ExitStack() as stack:
            recordings = [stack.enter_context(open_with(path, self.reading)) for path in paths]
            for recording, offset in zip(recordings, grid.offsets if grid else (), strict=False):
                _move(recording, offset)
            scans = [(r, fitted_pipeline(r, self._steps_for(r))) for r in recordings]
            try:
                tracked = track(scans, self.options, progress)
            except IsofieldError as error:
                raise error.about(paths[0].name) from None
        header = recordings[0]._header
        result = measure(tracked, Edits.of(header).corrections)
        found = finding_json(*scans[0], result, self.ranges) | {"file": str(paths[0])}
        if self.options.placement:
            header = header.with_metadata(placement=self.options.placement.made_from)
        return header, result, found


def _move(recording: Recording, offset: Array) -> None:
    edits = Edits.of(recording._header)
    moved = Placement(
        shifted(recording.layout, offset).placement, "chest", edits.placement.made_from
    )
    recording._header = replace(edits, placement=moved).applied(recording._header)


def run(arguments: Namespace) -> int:
    analysis, grid = (
        Analysis.from_arguments(arguments),
        arguments.grid and Grid.parse(arguments.grid),
    )
    merge, files = arguments.merge or grid is not None, arguments.files
    if grid and len(grid.offsets) != len(files):
        raise IsofieldError(f"the grid has {len(grid.offsets)} positions, for {len(files)} files")
    if merge and len(files) > 1 and arguments.trans:
        raise IsofieldError("--trans would put every position in one place; use `edit` on each")
    for name, formats in _OUTPUTS.items():
        if path := getattr(arguments, name):
            from isofield.app.results.pictures.canvas import check_picture

            if len(files) > 1 and not merge:
                raise IsofieldError(f"--{name} is for one recording, but several were given")
            check_picture(path, arguments.overwrite, formats)

    def job(*paths: Path) -> tuple[Result, list[str]]:
        with progress_line("Analysing") as progress:
            header, result, found = analysis.run(paths, grid, progress)
        _add_outputs(arguments, header, result, found)
        return found, readable(found)

    return show(*job(*files), arguments) if merge else each_file(arguments, job)


def readable(found: Result) -> list[str]:
    rows = [row for row in beat_rows(found) if row[0] in ("Beats", "Magnetic QRS")]
    for label, value, limits, verdict in measure_table(found):
        if value != NOT_MEASURED:
            rows.append((label, f"{value}   {verdict or 'range'}: {limits}" if limits else value))
    for name, peak in found["peaks"].items():
        if peak["dipole"]:
            rows.append((f"{name.upper()} dipole at", dipole_rows(peak["dipole"])[0][1]))
    rows += [("Cleaning", "; ".join(found["steps"]) or "none")]
    rows += [("Note", note) for note in found["notes"]]
    return as_lines(found["file"] + " (simulated)" * found["simulated"], rows)


def _add_outputs(
    arguments: Namespace, header: Header, result: CardiacResult, found: Result
) -> None:
    wanted = {name: path for name in _OUTPUTS if (path := getattr(arguments, name))}
    view, course = (
        next(iter(beat_views(result)), None) if wanted or arguments.course else None,
        None,
    )
    if view and view.localiser and (arguments.course or wanted.keys() - {"map", "report"}):
        course = follow(view)
    if arguments.course:
        found["course"] = course.json if course else None
    if not wanted:
        return
    from isofield.app.results.pictures import animation, canvas, report

    title = Path(found["file"]).name + " (simulated)" * header.is_simulated
    for name, path in wanted.items():
        panels: list[Panel] = []
        if name == "map" and view:
            panels = [view.chart(), *peak_maps(result).items()]
        elif name == "strip" and course:
            panels = [
                *course.strip(6).items(),
                *integral_maps(result).items(),
                *course.map_charts(),
            ]
        elif name == "path" and course:
            panels = [*course.body_charts(), *course.fit_charts()]
        if panels:
            canvas.save_panels(path, title, panels, arguments.overwrite)
        elif name == "animation" and course:
            animation.save_animation(path, course, title, arguments.overwrite)
        elif name == "report":
            found["warnings"] += report.save_report(
                path, header, result, found, arguments.overwrite
            )
        else:
            lacking = "map" if view else "averaged beat"
            found["warnings"].append(f"{path} was not drawn: there is no {lacking}.")
