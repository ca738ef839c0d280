"""The whole finding for one scan, as the window, the table and the report all show it."""

from collections.abc import Mapping

from isofield.app.results.cardiac.analysis import CardiacResult
from isofield.app.results.cardiac.measures import ranges_json
from isofield.app.results.cardiac.summary import cardiac_json
from isofield.app.results.summary import calibration_used
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.recordings.ranges import Range
from isofield.recordings.recording import Recording
from isofield.workflows.results import Json, as_json


def finding_json(
    recording: Recording, pipeline: Pipeline, result: CardiacResult, ranges: Mapping[str, Range]
) -> Json:
    header, found = recording.header, as_json(cardiac_json(result))
    return {
        "file": str(recording.path),
        "simulated": header.is_simulated,
        **found,
        "ranges": ranges_json(found, ranges),
        "calibration": calibration_used(pipeline.layout),
        "steps": pipeline.steps,
        "earlier_steps": [e["steps"] for e in header.metadata.get("history", []) if e.get("steps")],
        "notes": pipeline.notes + result.tracked.notes,
        "bad_channels": [channel.name for channel in pipeline.layout.channels if channel.bad],
        "warnings": recording.warnings + found["warnings"],
    }
