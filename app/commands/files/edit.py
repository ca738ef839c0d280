"""`isofield edit`"""

from argparse import Namespace
from dataclasses import asdict, replace

import numpy as np

from isofield.app.commands.console import as_lines, import_options, progress_line, show
from isofield.app.results.cardiac.analysis import analyse_recording, default_steps, measure
from isofield.app.results.text import describe_placement
from isofield.processing.cardiac.corrections import Corrections
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.placement import Placement, on_chest, on_head
from isofield.processing.types import Progress
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.edits import Edits, save_edits
from isofield.recordings.formats import open_with
from isofield.recordings.header import Annotation
from isofield.recordings.output import check_output
from isofield.recordings.placement import placement_json, read_placement, write_placement
from isofield.recordings.recording import Recording
from isofield.recordings.tables.text import parse_number

_BEAT_OPTIONS = ("marker", "exclude_s", "include_s", "exclude_group", "include_group")


def run(arguments: Namespace) -> int:
    if arguments.save_trans:
        check_output(arguments.save_trans, arguments.overwrite, arguments.file)
    with (
        open_with(arguments.file, import_options(arguments)) as recording,
        progress_line("Editing") as progress,
    ):
        before = Edits.of(recording.header)
        try:
            edits = _edited(recording, before, arguments, progress)
        except IsofieldError as error:
            raise error.about(arguments.file.name) from None
        if vars(edits) != vars(before):
            save_edits(recording, edits, progress)
    if arguments.save_trans:
        write_placement(arguments.save_trans, edits.placement)
    result = {
        "file": str(arguments.file),
        "placement": placement_json(edits.placement),
        "corrections": asdict(edits.corrections),
        "bad_channels": sorted(edits.bad),
        "annotations": [asdict(annotation) for annotation in edits.annotations],
    }
    corrections = edits.corrections
    rows = [
        ("Placement", describe_placement(edits.applied(recording.header))),
        ("Trigger", corrections.trigger),
        ("Markers", ", ".join(corrections.markers_s) or "as found"),
        (
            "Beats",
            f"{len(corrections.excluded_s)} excluded, {len(corrections.included_s)} included",
        ),
        ("Bad channels", ", ".join(sorted(edits.bad)) or "none"),
        ("Annotations", str(len(edits.annotations))),
    ]
    return show(result, as_lines(str(arguments.file), rows), arguments)


def _edited(recording: Recording, edits: Edits, arguments: Namespace, progress: Progress) -> Edits:
    def named(text: str) -> set[str]:
        layout = recording.layout
        return {layout.names[row] for row in layout.rows_named(text.split(",") if text else [])}

    kept = tuple(a for a in edits.annotations if a.text not in arguments.remove_annotation)
    corrections = Corrections() if arguments.reset_beats else edits.corrections
    edits = Edits(
        replace(corrections, trigger=arguments.trigger or corrections.trigger),
        _placement(recording, arguments) or edits.placement,
        (edits.bad | named(arguments.bad)) - named(arguments.good),
        kept + tuple(_annotation(text, recording.duration_s) for text in arguments.annotate),
    )
    recording = recording.with_header(edits.applied(recording.header))
    if any(getattr(arguments, name) for name in _BEAT_OPTIONS):
        edits = replace(
            edits, corrections=_corrected(recording, edits.corrections, arguments, progress)
        )
    return edits


def _annotation(text: str, length_s: float) -> Annotation:
    start, duration, words = [*text.split(",", 2), "", ""][:3]
    start_s, duration_s = parse_number(start), parse_number(duration)
    if start_s is None or duration_s is None or not words.strip() or not 0 <= duration_s < np.inf:
        raise IsofieldError(f"expected an annotation as START_S,DURATION_S,TEXT, not '{text}'")
    if not 0 <= start_s <= length_s:
        raise IsofieldError(f"{start_s:g} s lies outside the recording's {length_s:g} s")
    return Annotation(start_s, duration_s, words.strip())


def _placement(recording: Recording, arguments: Namespace) -> Placement | None:
    fiducials = [arguments.nasion_mm, arguments.left_ear_mm, arguments.right_ear_mm]
    names = ("landmark", "left_mm", "up_mm", "stand_off_mm", "turn_deg")
    chest = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if sum(map(bool, (chest, any(fiducials), arguments.trans))) > 1:
        raise IsofieldError("place the array by a landmark, by fiducials or by --trans: one only")
    if any(fiducials) and not all(fiducials):
        raise IsofieldError("give all of --nasion-mm, --left-ear-mm and --right-ear-mm")
    if chest:
        earlier = Edits.of(recording.header).placement.made_from
        return on_chest(recording.layout, **{k: earlier[k] for k in names if k in earlier} | chest)
    if arguments.trans:
        return read_placement(arguments.trans)
    return on_head(*fiducials) if all(fiducials) else None


def _corrected(
    recording: Recording, corrections: Corrections, arguments: Namespace, progress: Progress
) -> Corrections:
    """Apply the choices about beats and markers, checked against the recording's own analysis."""
    pipeline = fitted_pipeline(recording, default_steps(recording))
    result = analyse_recording(recording, pipeline, progress=progress)
    beats = result.analysis.beats
    for included, times_s, groups in (
        (False, arguments.exclude_s, arguments.exclude_group),
        (True, arguments.include_s, arguments.include_group),
    ):
        for number in groups:
            if number not in beats.groups:
                raise IsofieldError(f"there is no group {number:g} of beats")
            corrections = corrections.with_beats(beats.times_s[beats.groups == number], included)
        for time_s in times_s:
            if not len(near := beats.times_s[np.abs(beats.times_s - time_s) < 0.15]):
                raise IsofieldError(f"there is no beat at {time_s:g} s")
            corrections = corrections.with_beats(near, included)
    for text in arguments.marker:
        name, _, value = text.partition("=")
        time_ms = None if value == "none" else parse_number(value)
        if value != "none" and time_ms is None:
            raise IsofieldError(f"expected a marker as NAME=MS or NAME=none, not '{text}'")
        at = None if time_ms is None else time_ms / 1e3 - result.analysis.field_r_s
        corrections = corrections.with_marker(name.replace("-", "_"), at)
    if arguments.marker and result.analysis.waves is None:
        raise IsofieldError("there is no averaged beat to put a marker on")
    measure(result.tracked, corrections, strict=True)
    return corrections
