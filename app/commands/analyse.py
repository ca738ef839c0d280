"""`isofield analyse`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.commands.console import (
    Result,
    as_lines,
    chosen_steps,
    each_file,
    import_options,
    progress_line,
)
from isofield.app.results.cardiac import analyse_recording, default_steps
from isofield.app.results.summary import cardiac_json
from isofield.app.results.text import cardiac_rows
from isofield.processing.errors import IsofieldError
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.formats import open_with
from isofield.recordings.placement import read_placement


def run(arguments: Namespace) -> int:
    steps, options = chosen_steps(arguments), import_options(arguments)
    placement = read_placement(arguments.trans) if arguments.trans else None
    chest_z = None if arguments.chest_mm is None else arguments.chest_mm * 1e-3
    if arguments.map:
        from isofield.app.results import pictures

        if len(arguments.files) > 1:
            raise IsofieldError("--map draws one recording, but several were given")
        pictures.check_picture(arguments.map, arguments.overwrite)

    def job(path: Path) -> tuple[Result, list[str]]:
        with open_with(path, options) as recording, progress_line("Analysing") as progress:
            pipeline = fitted_pipeline(
                recording, default_steps(recording) if steps is None else steps
            )
            analysis = analyse_recording(
                recording, pipeline, placement=placement, chest_z=chest_z, progress=progress
            ).analysis
        simulated = recording._header.is_simulated
        label = " (simulated)" if simulated else ""
        result = {"file": str(path), "simulated": simulated, **cardiac_json(analysis)}
        result |= {"steps": pipeline.steps, "notes": pipeline.notes}
        result["bad_channels"] = [c.name for c in pipeline.layout.channels if c.bad]
        result["warnings"][:0] = recording.warnings
        if arguments.map and analysis.average:
            pictures.draw_beat(arguments.map, analysis, path.name + label, arguments.overwrite)
        elif arguments.map:
            result["warnings"].append(f"{arguments.map} was not drawn: there is no averaged beat.")
        rows = [*cardiac_rows(result), ("Cleaning", "; ".join(pipeline.steps) or "none")]
        return result, as_lines(f"{path}{label}", rows + [("Note", n) for n in pipeline.notes])

    return each_file(arguments, job)
