"""`isofield average`, and the options that describe epochs."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from isofield.app.arguments.common import Parser, pair, step_options
from isofield.app.commands.console import (
    as_lines,
    chosen_steps,
    import_options,
    progress_line,
    show,
)
from isofield.app.results.evoked import find_events, find_responses, parse_limits, save_responses
from isofield.processing.errors import IsofieldError
from isofield.processing.evoked import Epoching, natural_order
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.formats import open_with
from isofield.recordings.output import check_output


def epoch_options(parser: Parser) -> None:
    step_options(parser)
    add = parser.add_argument
    add("--events", default="", metavar="CHANNEL", help="a trigger channel, or 'annotations'")
    add("--epoch-ms", type=pair, default=[-200, 500], metavar="A,B", help="default: -200,500")
    add("--reject", default="", metavar="LIMIT,…", help="peak to peak, such as 4000fT,4000fT/cm")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("output", nargs="?", type=Path, metavar="OUT.h5")
    epoch_options(parser)


def chosen_epoching(arguments: Namespace) -> Epoching:
    start_ms, stop_ms = arguments.epoch_ms
    return Epoching(start_ms / 1e3, stop_ms / 1e3, arguments.events, parse_limits(arguments.reject))


def run(arguments: Namespace) -> int:
    epoching, output = chosen_epoching(arguments), arguments.output
    if output:
        check_output(output, arguments.overwrite, arguments.file)
    with (
        open_with(arguments.file, import_options(arguments)) as recording,
        progress_line("Averaging") as progress,
    ):
        pipeline = fitted_pipeline(recording, chosen_steps(arguments) or [])
        try:
            events = [] if recording.header.conditions else find_events(recording, epoching.events)
            responses = find_responses(recording, pipeline, epoching, progress)
            if output and not responses:
                raise IsofieldError("it has no event with a whole epoch around it")
        except IsofieldError as error:
            raise error.about(arguments.file.name) from None
        if output:
            save_responses(recording, pipeline, responses, output, arguments.overwrite)
    found, averaged = Counter(name for _, name in events), {r.name: r.count for r in responses}
    conditions = [
        {"name": name, "events": found.get(name), "averaged": averaged.get(name, 0)}
        for name in (sorted(found, key=natural_order) or averaged)
    ]
    rate = recording.sampling_rate_hz
    result = {
        "file": str(arguments.file),
        "events": [{"sample": at, "time_s": at / rate, "name": name} for at, name in events],
        "conditions": conditions,
        "warnings": recording.warnings + ["no event was found"] * (not conditions),
    }
    rows = [
        (str(c["name"]), f"{c['averaged']} of {c['events'] or c['averaged']} averaged")
        for c in conditions
    ]
    return show(result, as_lines(str(arguments.file), rows), arguments)
