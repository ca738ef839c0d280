"""Which procedures suit an array and its device, what each needs, and which is due."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from isofield.devices.bench import open_bench
from isofield.devices.registry import DEVICES
from isofield.devices.setup import Setup, choose_setup
from isofield.processing.sensors.calibration import Calibration
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.settings import make_settings
from isofield.processing.types import Progress, no_progress
from isofield.recordings.options import ImportOptions
from isofield.recordings.saved.calibrations import current_calibration
from isofield.workflows.calibration.procedure import Equipment, Procedure
from isofield.workflows.calibration.registry import PROCEDURES
from isofield.workflows.results import BEHIND, Result

_GAINS_LAST_DAYS = 180
"""Twice a year, as is usual for a laboratory's instruments."""
_FOR_GAINS = ("poses", "cells", "match", "gain")
"""The procedures that measure gains, with those first that tell more and take less work."""


@dataclass(frozen=True, eq=False)
class Advice(Result):
    """`unsuited` says why the procedure cannot run on this array, and `due` why it should now."""

    procedure: str
    unsuited: str | None
    needs: str
    last_run: str | None
    due: str | None


@dataclass(frozen=True, eq=False)
class CalibrationPlan(Result):
    """`calibrated` is the date of the calibration in use, and `doubts` are its own."""

    array: str
    calibrated: str | None
    doubts: tuple[str, ...]
    procedures: tuple[Advice, ...]
    calibration: Calibration | None = field(repr=False, metadata=BEHIND)
    layout: Layout | None = field(repr=False, metadata=BEHIND)


def _age_days(run: Mapping[str, Any]) -> float:
    try:
        return (date.today() - date.fromisoformat(run["date"][:10])).days
    except ValueError:
        return float("inf")


def _gains_due(runs: Mapping[str, Mapping[str, Any]], layout: Layout | None) -> str | None:
    ages = [_age_days(runs[name]) for name in _FOR_GAINS if name in runs]
    if layout and any(layout.channels[row].unit in ("V", "") for row in layout.pick(MAGNETIC)):
        return "the channels give no tesla yet"
    if not ages:
        return "the gains were never measured"
    return "the gains are over half a year old" if min(ages) > _GAINS_LAST_DAYS else None


def _due(kind: type[Procedure], run: Mapping[str, Any] | None) -> str | None:
    if run and run.get("doubts"):
        return "its last fit was poor"
    if kind.is_daily and not (run and _age_days(run) < 1):
        return "it was not done today"
    return None


def plan_for(setup: Setup, layout: Layout | None) -> CalibrationPlan:
    """`layout` is that of the set-up's stream, or None where the device has not been heard."""
    array, output = setup.array_name, setup.coil_output
    calibration = current_calibration(array) if array else None
    runs = {run["name"]: run for run in calibration.procedures} if calibration else {}
    equipment = Equipment(
        drives=output is not None or DEVICES[setup.device].can_drive,
        external=".coils" in setup.tables,
        one_at_a_time=bool(output and output.lines),
    )
    advice = {}
    for name, kind in PROCEDURES.items():
        unsuited = kind.unsuited(layout) if layout else None
        advice[name] = Advice(
            name,
            unsuited,
            kind.needs(layout, equipment),
            runs[name]["date"] if name in runs else None,
            None if unsuited else _due(kind, runs.get(name)),
        )
    able = (
        name
        for name in _FOR_GAINS
        if layout and not advice[name].unsuited and PROCEDURES[name].is_ready(layout, equipment)
    )
    if (reason := _gains_due(runs, layout)) and (best := next(able, None)):
        advice[best] = replace(advice[best], due=reason)
    in_use = calibration if calibration and calibration.channels else None
    doubts = in_use.doubts if in_use else ()
    return CalibrationPlan(
        array, in_use.date if in_use else None, doubts, tuple(advice.values()), in_use, layout
    )


def plan_calibration(
    *,
    device: str | None = None,
    setup: str | Setup | None = None,
    array: str | None = None,
    gain: str | None = None,
    rename: str | None = None,
    coils: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> CalibrationPlan:
    """Look at a device, and say what to calibrate, as `isofield calibrate plan` does.

    The keywords are those of `calibrate`. Each of the `procedures` has why it is `unsuited`, what
    it `needs`, its `last_run`, and why it is `due`.
    """
    importing = make_settings(ImportOptions, {k: v for k, v in options.items() if v is not None})
    chosen = choose_setup(
        device, setup, importing, array=array, gain=gain, rename=rename, coils=coils
    )
    with open_bench(chosen, progress) as bench:
        return plan_for(chosen, bench.header.layout)
