"""`isofield fit`"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from isofield.app.arguments.common import Parser, number, placement_option, point
from isofield.app.commands.analysis.average import chosen_epoching, epoch_options
from isofield.app.commands.console import (
    Result,
    as_lines,
    as_table,
    chosen_steps,
    import_options,
    progress_line,
    show,
)
from isofield.app.results.course import follow
from isofield.app.results.evoked import (
    FitOptions,
    Prepared,
    choose_response,
    find_responses,
    prepare,
)
from isofield.app.results.summary import dipole_json
from isofield.app.results.text import dipole_rows, labelled_name
from isofield.app.results.views import evoked_view
from isofield.figures.charts import Panel
from isofield.figures.text import quantity
from isofield.processing.errors import IsofieldError
from isofield.processing.evoked import Evoked
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sources.forward import Sphere
from isofield.processing.types import Array
from isofield.recordings.cleaning import cleaned_span, fitted_pipeline
from isofield.recordings.formats import open_with
from isofield.recordings.placement import read_placement
from isofield.recordings.recording import Recording
from isofield.workflows.results import rounded

_LONGEST_UNAVERAGED_S = 60.0


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--condition", metavar="NAME", help="needed where the file has several")
    parser.add_argument(
        "--from-ms", type=number, metavar="MS", help="default: the strongest instant"
    )
    parser.add_argument("--to-ms", type=number, metavar="MS")
    parser.add_argument("--sphere-mm", type=point, metavar="X,Y,Z", help="the head's centre")
    parser.add_argument(
        "--noise",
        type=Path,
        metavar="FILE",
        help="a covariance or an empty room; default: the baseline",
    )
    parser.add_argument(
        "--map",
        type=Path,
        metavar="OUT.png",
        help="draw the best fit's map, and the dipoles on a head",
    )
    placement_option(parser)
    epoch_options(parser)


def run(arguments: Namespace) -> int:
    if arguments.map:
        from isofield.figures.pictures import canvas

        canvas.check_picture(arguments.map, arguments.overwrite)
    sphere = None if arguments.sphere_mm is None else np.array(arguments.sphere_mm) * 1e-3
    placement = read_placement(arguments.trans) if arguments.trans else None
    if arguments.noise and not arguments.noise.exists():
        raise IsofieldError(f"{arguments.noise}: no such file")
    options = FitOptions(sphere, arguments.noise, placement, chosen_epoching(arguments))
    with (
        open_with(arguments.file, import_options(arguments)) as recording,
        progress_line("Fitting") as progress,
    ):
        try:
            pipeline = fitted_pipeline(recording, chosen_steps(arguments) or [])
            responses = find_responses(recording, pipeline, options.epoching, progress)
            if responses or arguments.condition:
                response = choose_response(responses, arguments.condition)
            else:
                response = _unaveraged(recording, pipeline, arguments)
            prepared = prepare(response, pipeline.layout, options, pipeline.steps)
            samples = _samples(prepared, arguments)
            dipoles = prepared.localiser.fit(prepared.evoked.values[:, samples], progress)
        except IsofieldError as error:
            raise error.about(arguments.file.name) from None

    times_s = prepared.evoked.times_s[samples]
    result = _describe(prepared, recording, arguments)
    result["dipoles"] = [
        {"time_ms": rounded(time_s, 3, 1e3), **dipole_json(dipole, prepared.layout)}
        for time_s, dipole in zip(times_s, dipoles, strict=True)
    ]
    if None in dipoles:
        result["warnings"].append("no dipole where the field is zero or missing")
    if arguments.map:
        best = float(times_s[np.argmax([dipole.goodness if dipole else -1 for dipole in dipoles])])
        view = evoked_view(prepared.evoked, prepared.layout, prepared)
        course = follow(view, (times_s[0], times_s[-1]))
        panels: list[Panel] = [
            view.chart(best),
            *view.at(best).titled("Best fit", best).items(),
        ]
        panels += [course.fit_charts()[0], *course.body_charts(course.index(best))]
        canvas.save_panels(arguments.map, labelled_name(recording), panels, arguments.overwrite)
    return show(result, _lines(result), arguments)


def _unaveraged(recording: Recording, pipeline: Pipeline, arguments: Namespace) -> Evoked:
    """With no stimulus there is no baseline, and times count from the recording's start."""
    rate = recording.sampling_rate_hz
    start, stop = 0, recording.samples
    if recording.duration_s > _LONGEST_UNAVERAGED_S:
        if arguments.from_ms is None or arguments.to_ms is None:
            raise IsofieldError("it has no evoked response or event; give --from-ms and --to-ms")
        start, stop = (
            int(np.clip(ms * 1e-3 * rate + pad, 0, stop))
            for ms, pad in ((arguments.from_ms, -1), (arguments.to_ms, 2))
        )
        start, stop = min(start, recording.samples - 1), max(stop, start + 1)
    values = cleaned_span(recording, pipeline, start, stop)
    return Evoked("unaveraged", (start + np.arange(values.shape[1])) / rate, values, 1)


def _samples(prepared: Prepared, arguments: Namespace) -> Array:
    times_ms = prepared.evoked.times_s * 1e3
    first, last = arguments.from_ms, arguments.to_ms
    if first is None and last is None:
        first = last = prepared.evoked.strongest_time_s(prepared.layout) * 1e3
    first, last = times_ms[0] if first is None else first, times_ms[-1] if last is None else last
    half_step = 500 / prepared.layout.sampling_rate_hz
    if first > times_ms[-1] + half_step or last < times_ms[0] - half_step or first > last:
        raise IsofieldError(
            f"no sample lies from {first:g} to {last:g} ms; "
            f"the data run from {times_ms[0]:.1f} to {times_ms[-1]:.1f} ms"
        )
    inside = np.flatnonzero((times_ms > first - 1e-3) & (times_ms < last + 1e-3))
    return inside if len(inside) else np.abs(times_ms - (first + last) / 2).argmin(keepdims=True)


def _describe(prepared: Prepared, recording: Recording, arguments: Namespace) -> Result:
    head = prepared.localiser.model.conductor
    assert isinstance(head, Sphere)
    warnings = recording.warnings + prepared.warnings
    if recording.layout.body == "chest" and arguments.sphere_mm is None:
        warnings.append("these sensors do not surround a head; for a heart, use `analyse`")
    if not prepared.layout.channels[prepared.localiser.model.rows[0]].unit.startswith("T"):
        warnings.append("no dipole moment: the unit of the magnetic channels is unknown")
    return {
        "file": str(arguments.file),
        "simulated": recording.header.is_simulated,
        "condition": prepared.evoked.name,
        "trials": prepared.evoked.count,
        "frame": prepared.layout.frame,
        "sphere_mm": rounded(head.centre, 2, 1e3),
        "sphere_from": prepared.sphere_from,
        "noise_from": prepared.noise_from,
        "warnings": warnings,
    }


def _lines(result: Result) -> list[str]:
    rows = [
        ("Condition", result["condition"]),
        ("Frame", result["frame"]),
        ("Sphere", f"{quantity(result['sphere_mm'], 'mm', 1)}, {result['sphere_from']}"),
        ("Noise", result["noise_from"]),
    ]
    table = [["Time", *(label for label, _ in dipole_rows(None))]]
    for dipole in result["dipoles"]:
        table.append(
            [quantity(dipole["time_ms"], "ms", 1), *(text for _, text in dipole_rows(dipole))]
        )
    lines = ["  " + line for line in as_table(table)]
    return [*as_lines(result["file"] + " (simulated)" * result["simulated"], rows), "", *lines]
