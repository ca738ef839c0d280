"""`isofield calibrate`"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from isofield.app.arguments.common import Parser, actions, add_import_options
from isofield.app.commands.acquire.setups import chosen_setup, setup_options
from isofield.app.commands.console import (
    as_lines,
    as_table,
    import_options,
    progress_line,
    say,
    show,
)
from isofield.app.results.calibration import running
from isofield.app.results.calibration.history import compare_calibrations, list_history
from isofield.app.results.calibration.procedure import Operator, Outcome, nominal_header
from isofield.figures.charts import Panel
from isofield.processing.errors import IsofieldError
from isofield.recordings import calibrations
from isofield.recordings.output import check_output
from isofield.recordings.tables.readings import write_schedule

_STATED = {
    "gain": ("source_diameter_mm", "current_ma"),
    "poses": ("moment",),
    "cells": ("field_ut",),
    "track": ("moment",),
}
"""What scales the result, so that outside a rehearsal no default may stand in for it."""


_SECONDS = {"--seconds": "how long to measure on a device"}


_SKIP = {"--skip": "channels to leave out, as A,B"}


_COILS = {
    "--moment": "of each coil, in A·m²",
    "--sources": "geometry table of external coils, in the sensors' frame",
    "--coil-diameter-mm": "model the coils as loops, not as dipoles",
}


_GRAMMAR = {
    "check": ("hold each channel's noise against its history", _SECONDS),
    "poses": (
        "find each sensor's position, direction and gain, from a table of fields or a recording",
        {
            **_COILS,
            "--coil-gap-mm": "and as pairs of loops this far apart",
            "--scheme": "turns, frequencies (default) or patterns",
            "--schedule": "the schedule that the recording was made with, if not the scheme's own",
            **_SKIP,
        },
    ),
    "track": ("follow a moving array, and warn of a slip", _COILS | _SECONDS | _SKIP),
    "cells": (
        "find the 3×3 sensitivity and offset of triaxial cells, turned in a steady field",
        {"--field-ut": "the field's strength, in µT", **_SECONDS, **_SKIP},
    ),
    "gain": (
        "find tesla per volt and imbalance, from a sweep of a source coil",
        {
            "--coil": "one gradiometer, such as axial:4,-8,4@0,40,80/15; else give --geometry",
            "--source-diameter-mm": "of the source coil",
            "--source-turns": "default: 1",
            "--current-ma": "in the source coil",
            "--source-percent": "how well its size and current are known (default: 0.5)",
            "--height-mm": "sweep along x, this far below the sensors",
            "--free": "also fit tilt, offset or both",
            "--steps": "on a device (default: 30)",
            "--step-mm": "default: 100",
            **_SKIP,
        },
    ),
    "match": (
        "match gain and phase in a common field",
        {
            "--hz": "the field's frequency (default: 1000)",
            "--direction": "of the field, as X,Y,Z (default: 0,0,1)",
            "--field-nt": "its amplitude; by default the mean gain is kept",
            **_SECONDS,
            **_SKIP,
        },
    ),
}


def _procedure_options(parser: Parser, name: str) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE")
    add("--rehearse", action="store_true", help="run on the simulator, with hidden errors")
    setup_options(parser, required=False)
    for flag, text in _GRAMMAR[name][1].items():
        add(flag, metavar="…", help=text)
    parser.set_defaults(write_schedule=None)
    if "--moment" in _GRAMMAR[name][1]:
        add(
            "--write-schedule",
            type=Path,
            metavar="OUT.csv",
            help="only write how to drive the coils",
        )
    add("--apply", action="store_true", help="put the result in use for the array")
    add("--out", type=Path, metavar="OUT.json", help="write the result as a calibration file")
    add("--force", action="store_true", help="store even a poor fit")
    add("--plot", type=Path, metavar="OUT.png", help="draw before, after and the residuals")
    add("--overwrite", action="store_true", help="replace an existing output")
    add_import_options(parser)


def add_arguments(parser: Parser) -> None:
    action = actions(parser)
    for name, (text, _) in _GRAMMAR.items():
        _procedure_options(action(name, text), name)
    sub = action("list", "list the calibrated arrays, or one array's calibrations")
    sub.add_argument("array", nargs="?", metavar="ARRAY")
    sub = action("compare", "compare two calibrations: files, arrays, or ARRAY#NUMBER")
    sub.add_argument("first", metavar="FIRST")
    sub.add_argument("second", metavar="SECOND")
    sub = action("restore", "put an older calibration or a file in use; 0 is the nominal array")
    sub.add_argument("array", metavar="ARRAY")
    sub.add_argument("which", metavar="NUMBER|FILE")


def run(arguments: Namespace) -> int:
    if arguments.action in running.PROCEDURES:
        return _measure(arguments)
    if arguments.action == "compare":
        difference = compare_calibrations(
            *map(calibrations.find_calibration, (arguments.first, arguments.second))
        )
        return show({"channels": difference.channels}, as_table(difference.table), arguments)
    array = getattr(arguments, "array", None)
    if arguments.action == "restore":
        wanted = arguments.which
        older = (
            None
            if wanted == "0"
            else calibrations.find_calibration(f"{array}#{wanted}" if wanted.isdigit() else wanted)
        )
        calibrations.restore(arguments.array, older)
    if not array:
        arrays = calibrations.calibrated_arrays()
        return show({"arrays": arrays}, arrays or ["No array has been calibrated"], arguments)
    if not (entries := list_history(array)):
        raise IsofieldError(f"the array '{array}' has no calibration")
    rows = [
        (str(e["number"]), f"{e['date'][:16]}  {e['procedure']}  {e['summary']}") for e in entries
    ]
    return show({"array": array, "calibrations": entries}, as_lines(array, rows), arguments)


def _ask(text: str) -> None:
    say(f"{text} Then press Enter.")
    if not sys.stdin.readline():
        raise IsofieldError("this procedure is guided, and there is no more input")


def _tell(text: str, _panels: Sequence[Panel], said: set[str]) -> None:
    if text and text not in said:
        said.add(text)
        say(text)


def _outcome(arguments: Namespace) -> Outcome | None:
    name, said = arguments.action, set[str]()
    given = {f.name: getattr(arguments, f.name) for f in fields(running.PROCEDURES[name].Settings)}
    live = bool(arguments.device or arguments.setup)
    if sum(map(bool, (arguments.file, live, arguments.rehearse, arguments.write_schedule))) != 1:
        raise IsofieldError("give one of a FILE, --device, --setup or --rehearse")
    simulated = arguments.rehearse or (arguments.device or "").startswith("sim")
    missing = [f"--{key.replace('_', '-')}" for key in _STATED.get(name, ()) if given[key] is None]
    if missing and not simulated and not given.get("schedule"):
        raise IsofieldError(f"calibrate {name} needs {' and '.join(missing)}")
    with progress_line("Calibrating") as progress:
        operator = Operator(progress, _ask, lambda text, panels: _tell(text, panels, said))
        values = {key: value for key, value in given.items() if value is not None}
        procedure = running.make_procedure(name, values, operator, arguments.array or "")
        if arguments.write_schedule:
            options = import_options(arguments)
            schedule = procedure.drive(nominal_header(options).layout, options.axes).schedule
            write_schedule(arguments.write_schedule, schedule, arguments.overwrite)
            result = {"file": str(arguments.write_schedule), "duration_s": schedule.duration_s}
            show(
                result,
                [f"{result['file']}: {len(schedule.sources)} coils, {schedule.duration_s:.1f} s"],
                arguments,
            )
            return None
        if arguments.file:
            return running.run_on_file(procedure, arguments.file, import_options(arguments))
        return running.run_on_device(
            procedure, chosen_setup(arguments) if live else running.rehearsal_setup(name)
        )


def _measure(arguments: Namespace) -> int:
    if arguments.out:
        check_output(arguments.out, arguments.overwrite, *filter(None, [arguments.file]))
    if arguments.plot:
        from isofield.figures.pictures.canvas import check_picture, save_panels

        check_picture(arguments.plot, arguments.overwrite)
    if (outcome := _outcome(arguments)) is None:
        return 0
    if outcome.doubts and (arguments.apply or arguments.out) and not arguments.force:
        raise IsofieldError(
            f"not stored, since the fit is poor; --force stores it. {outcome.doubts[0]}"
        )
    if arguments.apply and not outcome.array:
        raise IsofieldError("--apply needs --array, the name of the array that this is for")
    simulated = outcome.header.is_simulated
    title = (
        f"{running.PROCEDURES[outcome.procedure].title}: {outcome.array or arguments.file}"
        + " (simulated)" * simulated
    )
    if arguments.plot:
        save_panels(arguments.plot, title, outcome.panels, arguments.overwrite)
    if arguments.out:
        calibrations.write_calibration(arguments.out, running.calibration_from(outcome))
    applied = running.apply(outcome, despite_doubts=True) if arguments.apply else None
    result = {
        **({"file": str(arguments.file)} if arguments.file else {}),
        **outcome.json,
        "array": outcome.array or None,
        "simulated": simulated,
        "poor": bool(outcome.doubts),
        "applied": applied and str(applied),
        "warnings": outcome.doubts + outcome.warnings,
    }
    table = ["", *as_table(outcome.table)] * (len(outcome.table) > 2)
    return show(
        result,
        as_lines(title, [*outcome.rows, ("Applied", str(applied or "no"))]) + table,
        arguments,
    )
