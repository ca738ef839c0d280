"""`isofield edit`"""

from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from isofield.app.arguments.common import Parser, number, numbers, placement_option, point
from isofield.app.commands.console import as_lines, import_options, progress_line, show
from isofield.app.results.cardiac.analysis import analyse_recording, default_steps, measure
from isofield.app.results.text import describe_placement
from isofield.processing.cardiac.corrections import TRIGGERS, Corrections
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


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    add = parser.add_argument_group("channels and annotations").add_argument
    add("--bad", default="", metavar="A,B", help="mark channels bad")
    add("--good", default="", metavar="A,B", help="mark channels good")
    add(
        "--annotate",
        action="append",
        default=[],
        metavar="S,DURATION,TEXT",
        help="no average uses a span whose text starts with 'bad'",
    )
    add("--remove-annotation", action="append", default=[], metavar="TEXT")
    add = parser.add_argument_group("beats").add_argument
    add("--trigger", choices=TRIGGERS)
    add(
        "--marker",
        action="append",
        default=[],
        metavar="NAME=MS",
        help="p_onset, p_end, qrs_onset, qrs_end, t_onset or t_end; NAME=none for no such wave",
    )
    for way in ("exclude", "include"):
        add(
            f"--{way}-s",
            type=numbers,
            default=[],
            metavar="S,S",
            help=f"{way} the beats at these times",
        )
        add(
            f"--{way}-group", type=numbers, default=[], metavar="N,N", help=f"{way} groups of beats"
        )
    add(
        "--reset-beats",
        action="store_true",
        help="forget the trigger, markers and choices of beats",
    )
    add = parser.add_argument_group("placement on the chest").add_argument
    add("--landmark", choices=["sternum", "xiphoid", "jugular"])
    add(
        "--left-mm",
        type=number,
        metavar="MM",
        help="the array's centre, to the patient's left of it",
    )
    add("--up-mm", type=number, metavar="MM", help="and towards the head")
    add("--stand-off-mm", type=number, metavar="MM", help="from the skin to the lowest sensor")
    add("--turn-deg", type=number, metavar="DEG", help="clockwise, seen from the front")
    add = parser.add_argument_group(
        "placement on the head, by points in the array's frame"
    ).add_argument
    for name in ("nasion", "left-ear", "right-ear"):
        add(f"--{name}-mm", type=point, metavar="X,Y,Z")
    placement_option(parser)
    parser.add_argument(
        "--save-trans", type=Path, metavar="OUT.json", help="write the placement for --trans"
    )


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
        for group in groups:
            if group not in beats.groups:
                raise IsofieldError(f"there is no group {group:g} of beats")
            corrections = corrections.with_beats(beats.times_s[beats.groups == group], included)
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
