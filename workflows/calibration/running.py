"""Run a calibration procedure, or write the schedule for its coils."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from isofield.devices.bench import open_bench
from isofield.devices.setup import Setup, choose_setup
from isofield.processing.calibration.excitation import Schedule
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings
from isofield.processing.types import Progress, no_progress
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.readings import write_schedule
from isofield.workflows.calibration.effects import hidden_errors
from isofield.workflows.calibration.procedure import (
    Operator,
    Procedure,
    Status,
    coil_column,
    nominal_header,
)
from isofield.workflows.calibration.registry import procedure_named
from isofield.workflows.calibration.result import CalibrationResult
from isofield.workflows.results import BEHIND, Result


@dataclass(frozen=True, eq=False)
class SavedSchedule(Result):
    """The table that was written, and how long it takes to play."""

    file: Path
    duration_s: float
    schedule: Schedule = field(repr=False, metadata=BEHIND)


def calibrate(
    procedure: str,
    file: str | os.PathLike[str] | None = None,
    *,
    device: str | None = None,
    setup: str | Setup | None = None,
    rehearse: bool = False,
    array: str | None = None,
    gain: str | None = None,
    rename: str | None = None,
    coils: str | None = None,
    progress: Progress = no_progress,
    ask: Callable[[str], object] | None = None,
    tell: Callable[[Status], object] = lambda _status: None,
    **options: Any,
) -> CalibrationResult:
    """Run a calibration procedure, as `isofield calibrate` does. Nothing is stored.

    `procedure` is `check`, `poses`, `track`, `cells`, `gain` or `match`. Give one source: a `file`
    (a recording, or a table of readings), a `device` such as `"sim:hex7"`, the name of a saved
    `setup`, or `rehearse=True` for the simulator with hidden errors. `array` names whose
    calibration it is, by default after the device. `gain`, `rename` and `coils` describe a device's
    channels and its coils' output, as text in the form of the command's options.

    `options` are the import options of `open_recording`, and the procedure's own, named and in the
    units of its command: `source_diameter_mm=290` for `--source-diameter-mm 290`.

    On a real device, `ask` is given each instruction, and must return once it has been followed:
    `ask=input` does. `tell` is given news, each with a `text`, such as of a sensor that slips.

    Returns a `CalibrationResult`, for `apply_calibration` or `save_calibration`. Its uncertainties
    are at 95 %, and a name states any unit that is not SI.
    """
    kind = procedure_named(procedure)
    if sum(map(bool, (file, device, setup, rehearse))) != 1:
        raise IsofieldError("give one of a FILE, --device, --setup or --rehearse")
    importing, own = _split(options)
    operator = Operator(progress, ask or _nobody_to_ask, tell)
    if file:
        job = kind(_settings(kind, own, simulated=False), operator, array or "")
        return _on_file(job, Path(file), importing)
    if rehearse:
        chosen = Setup("sim", {"errors": "large", **kind.rehearsal}, array=array or "")
    else:
        chosen = choose_setup(
            device, setup, importing, array=array, gain=gain, rename=rename, coils=coils
        )
    simulated, own = chosen.device == "sim", wired_settings(kind, chosen) | own
    if simulated:
        operator = replace(operator, ask=lambda _text: None)
    return _on_device(kind(_settings(kind, own, simulated), operator, array or ""), chosen)


def wired_settings(kind: type[Procedure], setup: Setup) -> dict[str, Any]:
    """Return the settings of a procedure that follow from how the set-up's coils are wired."""
    if not kind.drives_coils:
        return {}
    wired: dict[str, Any] = {"sources": setup.tables.get(".coils", "")}
    if (output := setup.coil_output) is None:
        return wired
    wired["moment"] = output.usual_moment
    takes_turns = output.lines and any(f.name == "scheme" for f in fields(kind.Settings))
    return wired | ({"scheme": "turns"} if takes_turns else {})


def save_schedule(
    procedure: str, path: str | os.PathLike[str], *, overwrite: bool = False, **options: Any
) -> SavedSchedule:
    """Write how to drive the coils of `poses` or `track`, as `calibrate --write-schedule` does.

    `options` are those of `calibrate`, and include the array's `geometry`. The table has a row for
    each burst, in s, Hz and A·m². Returns its `file` and `duration_s`.
    """
    kind = procedure_named(procedure)
    importing, own = _split(options)
    job = kind(_settings(kind, own, simulated=False), Operator())
    schedule = job.drive(nominal_header(importing).layout, importing.axes).schedule
    write_schedule(Path(path), schedule, overwrite)
    return SavedSchedule(Path(path), schedule.duration_s, schedule)


def _nobody_to_ask(text: str) -> None:
    raise IsofieldError(f"this procedure is guided, so give ask=, such as ask=input: {text}")


def _split(options: Mapping[str, Any]) -> tuple[ImportOptions, dict[str, Any]]:
    """Return the import options, and the other keywords. None stands for the default."""
    own = {name: value for name, value in options.items() if value is not None}
    importing = {f.name: own.pop(f.name) for f in fields(ImportOptions) if f.name in own}
    return make_settings(ImportOptions, importing), own


def _settings(kind: type[Procedure], given: Mapping[str, Any], simulated: bool) -> Any:
    settings = make_settings(kind.Settings, given)
    missing = [f"--{name.replace('_', '-')}" for name in kind.required if name not in given]
    # A schedule states its coils' moments itself, and so may their table.
    stated = given.get("schedule") or coil_column(str(given.get("sources", "")), "moment_am2")
    if missing and not simulated and not stated:
        raise IsofieldError(f"calibrate {kind.name} needs {' and '.join(missing)}")
    return settings


def _labelled(result: CalibrationResult, job: Procedure) -> CalibrationResult:
    return replace(result, procedure=job.name, array=job.array or result.header.array or None)


def _on_file(job: Procedure, path: Path, options: ImportOptions) -> CalibrationResult:
    try:
        result = job.from_file(path, options)
    except IsofieldError as error:
        raise (error if path.name in str(error) else error.about(path.name)) from None
    return _labelled(replace(result, file=path), job)


def _on_device(job: Procedure, setup: Setup) -> CalibrationResult:
    with open_bench(setup, job.operator.progress) as bench:
        result = job.on_bench(bench)
    if bench.simulation is not None and result.changes:
        hidden = hidden_errors(bench.simulation, bench.header.layout, result.changes)
        result = replace(result, hidden_errors=hidden)
    return _labelled(result, job)
