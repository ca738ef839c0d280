"""`isofield calibrate`"""

import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from isofield.app.arguments.common import Parser, actions, add_import_options
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.acquire.setups import chosen_setup, setup_options
from isofield.app.commands.console import (
    as_lines,
    as_table,
    import_options,
    progress_line,
    say,
    show,
)
from isofield.figures.calibration.history import difference_table
from isofield.figures.calibration.plan import plan_table
from isofield.figures.calibration.views import (
    calibration_figure,
    calibration_table,
    calibration_title,
)
from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.output import check_output
from isofield.recordings.saved.calibrations import calibrated_arrays
from isofield.workflows.calibration.history import (
    CalibrationHistory,
    compare_calibrations,
    list_calibrations,
    restore_calibration,
)
from isofield.workflows.calibration.planning import plan_calibration
from isofield.workflows.calibration.procedure import Procedure, Status
from isofield.workflows.calibration.registry import PROCEDURES
from isofield.workflows.calibration.result import CalibrationResult
from isofield.workflows.calibration.running import calibrate, save_schedule
from isofield.workflows.calibration.storing import (
    apply_calibration,
    refuse_poor_fit,
    save_calibration,
)


def _procedure_options(parser: Parser, kind: type[Procedure]) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE")
    add("--rehearse", action="store_true", help="run on the simulator, with hidden errors")
    setup_options(parser, required=False)
    add_settings(parser, kind.Settings)
    if kind.drives_coils:
        text = "only write how to drive the coils"
        add("--write-schedule", type=Path, metavar="OUT.csv", help=text)
    add("--apply", action="store_true", help="put the result in use for the array")
    add("--out", type=Path, metavar="OUT.json", help="write the result as a calibration file")
    add("--force", action="store_true", help="store even a poor fit")
    add("--plot", type=Path, metavar="OUT.png", help="draw before, after and the residuals")
    add("--overwrite", action="store_true", help="replace an existing output")
    add_import_options(parser)


def add_arguments(parser: Parser) -> None:
    action = actions(parser)
    parser.set_defaults(array=None, write_schedule=None)
    for name, kind in PROCEDURES.items():
        _procedure_options(action(name, kind.purpose), kind)
    sub = action("plan", "say which procedures suit a device's array, and which is due")
    setup_options(sub)
    add_import_options(sub)
    sub = action("list", "list the calibrated arrays, or one array's calibrations")
    sub.add_argument("array", nargs="?", metavar="ARRAY")
    sub = action(
        "compare", "compare two calibrations: files, arrays, or ARRAY#NUMBER; #0 is nominal"
    )
    sub.add_argument("first", metavar="FIRST")
    sub.add_argument("second", metavar="SECOND")
    sub = action("restore", "put an older calibration or a file in use; 0 is the nominal array")
    sub.add_argument("array", metavar="ARRAY")
    sub.add_argument("which", metavar="NUMBER|FILE")


def run(arguments: Namespace) -> int:
    if arguments.write_schedule:
        return _write_schedule(arguments)
    if arguments.action in PROCEDURES:
        return _run_procedure(arguments)
    if arguments.action == "plan":
        plan = plan_calibration(setup=chosen_setup(arguments))
        return show(
            plan.to_dict(), [plan.array, *plan.doubts, *as_table(plan_table(plan))], arguments
        )
    if arguments.action == "compare":
        difference = compare_calibrations(arguments.first, arguments.second)
        return show(difference.to_dict(), as_table(difference_table(difference)), arguments)
    if arguments.action == "restore":
        return _show_history(restore_calibration(arguments.array, arguments.which), arguments)
    if arguments.array:
        return _show_history(list_calibrations(arguments.array), arguments)
    arrays = calibrated_arrays()
    return show({"arrays": arrays}, arrays or ["No array has been calibrated"], arguments)


def _show_history(history: CalibrationHistory, arguments: Namespace) -> int:
    if not history.calibrations:
        raise IsofieldError(f"the array '{history.array}' has no calibration")
    rows = [
        (str(stored.number), f"{stored.date[:16]}  {stored.procedure}  {stored.summary}")
        for stored in history.calibrations
    ]
    return show(history.to_dict(), as_lines(history.array, rows), arguments)


def _options(arguments: Namespace) -> dict[str, Any]:
    own = given(arguments, PROCEDURES[arguments.action].Settings)
    return asdict(import_options(arguments)) | own


def _write_schedule(arguments: Namespace) -> int:
    if arguments.file or arguments.device or arguments.setup or arguments.rehearse:
        raise IsofieldError("--write-schedule takes no FILE, --device, --setup or --rehearse")
    path, overwrite = arguments.write_schedule, arguments.overwrite
    saved = save_schedule(arguments.action, path, overwrite=overwrite, **_options(arguments))
    line = f"{saved.file}: {len(saved.schedule.sources)} coils, {saved.duration_s:.1f} s"
    return show(saved.to_dict(), [line], arguments)


def _ask(text: str) -> None:
    say(f"{text} Then press Enter.")
    if not sys.stdin.readline():
        raise IsofieldError("this procedure is guided, and there is no more input")


def _measure(arguments: Namespace) -> CalibrationResult:
    said = set[str]()

    def tell(status: Status) -> None:
        if status.text and status.text not in said:
            said.add(status.text)
            say(status.text)

    with progress_line("Calibrating") as progress:
        return calibrate(
            arguments.action,
            arguments.file,
            device=arguments.device,
            setup=arguments.setup,
            rehearse=arguments.rehearse,
            array=arguments.array,
            gain=arguments.gain,
            rename=arguments.rename,
            coils=arguments.coils,
            progress=progress,
            ask=_ask,
            tell=tell,
            **_options(arguments),
        )


def _run_procedure(arguments: Namespace) -> int:
    if arguments.out:
        check_output(arguments.out, arguments.overwrite, *filter(None, [arguments.file]))
    if arguments.plot:
        from isofield.figures.pictures.canvas import check_picture, save_panels

        check_picture(arguments.plot, arguments.overwrite)
    result = _measure(arguments)
    # Refuse before anything is written, so that a refusal leaves no file behind.
    if arguments.apply or arguments.out:
        refuse_poor_fit(result, arguments.force)
    if arguments.apply and not result.array:
        raise IsofieldError("--apply needs --array, the name of the array that this is for")
    if arguments.plot:
        save_panels(arguments.plot, *calibration_figure(result), arguments.overwrite)
    if arguments.out:
        save_calibration(
            result, arguments.out, force=arguments.force, overwrite=arguments.overwrite
        )
    if arguments.apply:
        result = apply_calibration(result, force=arguments.force)
    rows = [*result.summary(), ("Applied", str(result.applied or "no"))]
    lines, table = as_lines(calibration_title(result), rows), calibration_table(result)
    if len(table[1:]) > 1:
        lines += ["", *as_table(table)]
    return show(result.to_dict(), lines, arguments)
