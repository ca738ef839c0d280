"""Run a procedure, and apply what it found. A new procedure is one new file and one line here."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from isofield.app.results.calibration.cells import TriaxialCells
from isofield.app.results.calibration.check import DailyCheck
from isofield.app.results.calibration.effects import hidden_errors
from isofield.app.results.calibration.gain import UNNAMED, CoilSweep
from isofield.app.results.calibration.match import Matching
from isofield.app.results.calibration.poses import SelfLocalisation
from isofield.app.results.calibration.procedure import Operator, Outcome, Procedure
from isofield.app.results.calibration.track import Tracking
from isofield.devices.bench import open_bench
from isofield.devices.setup import Setup
from isofield.processing.calibration.applying import trim_of
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.calibration import Calibration, Trim
from isofield.processing.settings import make_settings
from isofield.recordings.calibrations import current_calibration, put_in_use, revised
from isofield.recordings.options import ImportOptions

PROCEDURES: dict[str, type[Procedure]] = {
    kind.name: kind
    for kind in (DailyCheck, SelfLocalisation, Tracking, TriaxialCells, CoilSweep, Matching)
}


def make_procedure(
    name: str, values: Mapping[str, Any], operator: Operator, array: str = ""
) -> Procedure:
    return PROCEDURES[name](make_settings(PROCEDURES[name].Settings, values), operator, array)


def rehearsal_setup(name: str) -> Setup:
    return Setup("sim", {"errors": "large", **PROCEDURES[name].rehearsal})


def run_on_file(procedure: Procedure, path: Path, options: ImportOptions) -> Outcome:
    try:
        outcome = procedure.from_file(path, options)
    except IsofieldError as error:
        raise (error if path.name in str(error) else error.about(path.name)) from None
    return replace(outcome, procedure=procedure.name, array=procedure.array or outcome.header.array)


def run_on_device(procedure: Procedure, setup: Setup) -> Outcome:
    with open_bench(
        replace(setup, array=procedure.array or setup.array), procedure.operator.progress
    ) as bench:
        if bench.simulation is not None:  # it needs no hands
            procedure.operator = replace(procedure.operator, ask=lambda _: None)
        outcome = procedure.on_bench(bench)
    if bench.simulation is not None and outcome.changes:
        outcome.rows += hidden_errors(bench.simulation, bench.header.layout, outcome.changes)
    return replace(outcome, procedure=procedure.name, array=procedure.array or bench.header.array)


def calibration_from(outcome: Outcome) -> Calibration:
    """Return the array's calibration with what was measured put in."""
    layout, array = outcome.header.layout, outcome.array or "unnamed"
    earlier = current_calibration(array) if outcome.array else layout.calibration
    trims = dict(earlier.channels) if earlier else {}
    if any(name.casefold() in UNNAMED for name in outcome.changes):
        raise IsofieldError("to store this, head the sweep's column with its channel's name")
    for name, change in outcome.changes.items():
        known = trims.get(name, Trim())
        # A gain counts from the tesla per volt that the readings were made with.
        volts = trim_of(layout, name).tesla_per_volt if "gain" in change else None
        trim = replace(known, **{"tesla_per_volt": volts or known.tesla_per_volt, **change})
        trims[name] = (
            trim
            if "offset" in change
            else replace(trim, offset=known.offset * known.gain / trim.gain)
        )
    summary = "; ".join(f"{label}: {value}" for label, value in outcome.rows)
    return revised(
        earlier,
        array,
        trims,
        {"name": outcome.procedure, "summary": summary, "doubts": outcome.doubts},
    )


def apply(outcome: Outcome, *, despite_doubts: bool = False) -> Path:
    if outcome.doubts and not despite_doubts:
        raise IsofieldError(f"not applied, since the fit is poor: {outcome.doubts[0]}")
    if not outcome.array:
        raise IsofieldError("name the array that this calibration is for")
    return put_in_use(calibration_from(outcome))
