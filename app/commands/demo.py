"""`isofield demo`"""

import itertools
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.app.arguments.common import Parser
from isofield.app.commands.acquire.record import record
from isofield.app.commands.console import say, show
from isofield.devices.recorder import RecordingPlan
from isofield.devices.setup import Setup
from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.figures.pictures.canvas import save_panels
from isofield.figures.pictures.plotting import picture_of
from isofield.figures.text import quantity
from isofield.processing.errors import IsofieldError
from isofield.recordings import open_recording
from isofield.recordings.disk.output import check_output, describe_os_error
from isofield.workflows.cardiac.analysis import analyse
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.files.cleaning import clean
from isofield.workflows.results import Json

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
        clean(recording).save(cleaned, overwrite=arguments.overwrite)
    with open_recording(cleaned) as recording:
        heart = analyse(recording, ranges={})
    if panels := picture_of(heart)[1]:
        save_panels(picture, "Simulated heart", panels, arguments.overwrite)
    heart = replace(heart, steps=heart.earlier_steps[-1] if heart.earlier_steps else ())
    lines = [*_comparison(heart, truth), "", f"Cleaning: {'; '.join(heart.steps)}"]
    lines += [f"Picture:  {picture}", f"Open it:  isofield {raw}"]
    return show(heart.to_dict() | {"truth": truth}, lines, arguments)


def _comparison(heart: HeartResult, truth: Json) -> list[str]:
    rates = heart.heart_rate_bpm, truth["heart_rate_bpm"]
    rows = [
        ("Simulated heart", "found", "true"),
        ("Beats", str(heart.beats.found), str(len(truth["beat_times_s"]))),
        ("Heart rate", *(quantity(rate, "/min", 1) for rate in rates)),
    ]
    for name, peak in (("R", heart.peaks.r), ("T", heart.peaks.t)):
        true, dipole = truth["peaks"][name.lower()], peak.dipole
        pairs = {
            ("Map angle", "°"): (peak.map_angle_deg, true["map_angle_deg"]),
            ("Dipole at", "mm"): (dipole and dipole.position_mm, true["position_mm"]),
            ("Moment", "nAm"): (dipole and dipole.strength, np.linalg.norm(true["moment_nam"])),
        }
        for (label, unit), pair in pairs.items():
            rows.append((f"{name}: {label}", *(quantity(value, unit) for value in pair)))
    widths = np.max([list(map(len, row)) for row in rows], axis=0)
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
