"""`isofield quality`"""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import Result, as_lines, each_file, import_options, progress_line
from isofield.app.results.cardiac.analysis import analyse_recording, default_steps
from isofield.app.results.cardiac.summary import beats_json
from isofield.app.results.evoked import find_responses
from isofield.app.results.text import beat_rows
from isofield.processing.quality import assess, cardiac_verdict, plain_verdict
from isofield.recordings.cleaning import fitted_pipeline, learning_sample
from isofield.recordings.formats import open_with


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")


def run(arguments: Namespace) -> int:
    options = import_options(arguments)

    def job(path: Path) -> tuple[Result, list[str]]:
        result: Result = {"file": str(path)}
        rows: list[tuple[str, str]] = []
        with open_with(path, options) as recording, progress_line("Checking") as progress:
            layout = recording.layout
            quality = assess(learning_sample(recording), layout)
            pipeline = fitted_pipeline(recording, default_steps(recording))
            if recording.header.metadata.get("empty_room"):
                verdict = plain_verdict(quality)
            elif layout.body == "head":
                counts = (
                    response.count
                    for response in find_responses(recording, pipeline, None, progress)
                )
                verdict = plain_verdict(quality, min(counts, default=None))
            else:
                analysis = analyse_recording(recording, pipeline, progress=progress).analysis
                verdict = cardiac_verdict(quality, analysis, recording.duration_s)
                found = beats_json(analysis)
                rows = beat_rows(found)[:3]
                result |= {
                    "heart_rate_bpm": found["heart_rate_bpm"],
                    "good_beats": found["beats"]["averaged"],
                    "snr": found["magnetic_qrs"]["snr"],
                }
        states = quality.states if quality else {}
        result["channels"] = [
            {"name": layout.names[row], "state": states[row]} for row in sorted(states)
        ]
        result |= {"verdict": verdict.level, "advice": verdict.text, "warnings": recording.warnings}
        counted = ", ".join(f"{count} {state}" for state, count in Counter(states.values()).items())
        return result, as_lines(
            str(path),
            [("Channels", counted or "too short to judge"), *rows, ("Verdict", verdict.text)],
        )

    return each_file(arguments, job)
