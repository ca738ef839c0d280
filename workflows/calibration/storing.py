"""Put what a procedure found in use, or into a file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from isofield.processing.calibration.applying import trim_of
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.calibration import Calibration, Trim
from isofield.recordings.disk.output import check_output
from isofield.recordings.saved.calibrations import (
    current_calibration,
    put_in_use,
    revised,
    write_calibration,
)
from isofield.workflows.calibration.procedures.gain import UNNAMED
from isofield.workflows.calibration.result import CalibrationResult

_Found = TypeVar("_Found", bound=CalibrationResult)


def apply_calibration(result: _Found, *, array: str | None = None, force: bool = False) -> _Found:
    """Put a result of `calibrate` in use for its array, as `calibrate --apply` does.

    It joins the array's series of calibrations, and what it did not measure is kept. `array` names
    the array in place of the result's own. A poor fit is refused, unless with `force`. Returns the
    result with `applied`, the path at which it is stored.
    """
    refuse_poor_fit(result, force)
    result = replace(result, array=array or result.array)
    if not result.array:
        raise IsofieldError("name the array that this calibration is for")
    return replace(result, applied=put_in_use(_calibration_from(result)))


def save_calibration(
    result: CalibrationResult,
    path: str | os.PathLike[str],
    *,
    force: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a result of `calibrate` as a calibration file, as `calibrate --out` does.

    The file also holds what the array's current calibration has and this result did not measure.
    The step `calibration file=PATH` applies it. A poor fit is refused, unless with `force`.
    """
    refuse_poor_fit(result, force)
    check_output(Path(path), overwrite, *filter(None, [result.file]))
    write_calibration(Path(path), _calibration_from(result))


def refuse_poor_fit(result: CalibrationResult, force: bool) -> None:
    if result.poor and not force:
        raise IsofieldError(
            f"not stored, since the fit is poor; --force stores it. {result.doubts[0]}"
        )


def _calibration_from(result: CalibrationResult) -> Calibration:
    """Return the array's calibration with what was measured put in."""
    if any(name.casefold() in UNNAMED for name in result.changes):
        raise IsofieldError("to store this, head the sweep's column with its channel's name")
    layout = result.header.layout
    earlier = current_calibration(result.array) if result.array else layout.calibration
    trims = dict(earlier.channels) if earlier else {}
    for name, change in result.changes.items():
        trim = known = trims.get(name, Trim())
        # A gain counts from the tesla per volt that the readings were made with.
        if "gain" in change and (volts := trim_of(layout, name).tesla_per_volt):
            trim = replace(trim, tesla_per_volt=volts)
        trim = replace(trim, **change)
        if "offset" not in change:
            trim = replace(trim, offset=known.offset * known.gain / trim.gain)
        trims[name] = trim
    summary = "; ".join(f"{label}: {value}" for label, value in result.summary())
    record = {"name": result.procedure, "summary": summary, "doubts": list(result.doubts)}
    calibration = revised(earlier, result.array or "unnamed", trims, record)
    nominal = {
        c.name: (tuple(c.sensor.position.tolist()), tuple(c.sensor.normal.tolist()))
        for c in layout.channels
        if c.sensor
        and trims.get(c.name, Trim()).direction
        and not trim_of(layout, c.name).direction
    }
    return replace(calibration, nominal={**calibration.nominal, **nominal})
