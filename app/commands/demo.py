"""`isofield demo`"""

import itertools
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

from isofield.app.arguments.common import Parser
from isofield.app.commands.acquire.record import record
from isofield.app.commands.console import Result, say, show
from isofield.app.results.cardiac.analysis import analyse_recording
from isofield.app.results.cardiac.summary import cardiac_json
from isofield.app.results.cardiac.views import beat_views, peak_maps
from isofield.app.results.text import dipole_rows
from isofield.devices.recorder import RecordingPlan
from isofield.devices.setup import Setup
from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.figures.charts import Panel
from isofield.figures.pictures.canvas import save_panels
from isofield.figures.text import quantity
from isofield.processing.errors import IsofieldError
from isofield.processing.steps.spec import StepSpec
from isofield.recordings import open_recording
from isofield.recordings.cleaning import cleaned as cleaned_by
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.output import check_output, describe_os_error

_SECONDS = 30


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: a new folder isofield-demo"
    )


def run(arguments: Namespace) -> int:
    numbered = (
        Path(f"isofield-demo-{n}" if n > 1 else "isofield-demo") for n in itertools.count(1)
    )
    folder = arguments.out or next(path for path in numbered if not path.exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise IsofieldError(
            f"{folder}: cannot make the folder: {describe_os_error(error)}"
        ) from None
    raw, cleaned, picture = (folder / name for name in ("recording.h5", "cleaned.h5", "beat.png"))
    for path in (raw, cleaned, picture):
        check_output(path, arguments.overwrite)

    say(f"Simulating {_SECONDS} s of a heart under 36 gradiometers in a lightly shielded room")
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "simulated.h5")
        truth = simulate_file(source, SimulatorSettings(environment="light"), _SECONDS).metadata[
            "truth"
        ]
        plan = RecordingPlan(raw, overwrite=arguments.overwrite, metadata={"truth": truth})
        if problem := record(Setup("replay", {"file": str(source), "speed": 30}), plan)[2]:
            raise IsofieldError(f"{raw}: {problem}")
    say(f"Cleaning into {cleaned}")
    with open_recording(raw) as recording:
        pipeline = fitted_pipeline(recording, [StepSpec("auto")])
        cleaned_by(recording, pipeline).save(cleaned, overwrite=arguments.overwrite)
    with open_recording(cleaned) as recording:
        analysis = analyse_recording(recording, fitted_pipeline(recording, []))
    for view in beat_views(analysis)[:1]:
        panels: list[Panel] = [view.chart(), *peak_maps(analysis).items()]
        save_panels(picture, "Simulated heart", panels, arguments.overwrite)

    result = {"file": str(cleaned), "simulated": True, **cardiac_json(analysis), "truth": truth}
    lines = [*_comparison(result, truth), "", f"Cleaning: {'; '.join(pipeline.steps)}"]
    lines += [f"Picture:  {picture}", f"Open it:  isofield {raw}"]
    return show(result | {"steps": pipeline.steps}, lines, arguments)


def _comparison(found: Result, truth: Result) -> list[str]:
    rows = [
        ("Simulated heart", "found", "true"),
        ("Beats", str(found["beats"]["found"]), str(len(truth["beat_times_s"]))),
        ("Heart rate", *(quantity(r["heart_rate_bpm"], "/min", 1) for r in (found, truth))),
    ]
    for name, true in truth["peaks"].items():
        peak = found["peaks"][name]
        angles = (quantity(p["map_angle_deg"], "°") for p in (peak, true))
        rows.append((f"{name.upper()}: Map angle", *angles))
        pairs = list(zip(dipole_rows(peak["dipole"]), dipole_rows(true), strict=True))[:2]
        rows += [(f"{name.upper()}: {label}", mine, real) for (label, mine), (_, real) in pairs]
    widths = np.max([list(map(len, row)) for row in rows], axis=0)
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
