"""An array's calibrations in order, the difference between two, and going back to one."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from isofield.processing.sensors.calibration import Calibration, Trim
from isofield.recordings.saved.calibrations import (
    find_calibration,
    history_of,
    read_calibration,
    restore,
)
from isofield.workflows.results import Result, rounded, significant


@dataclass(frozen=True, eq=False)
class StoredCalibration(Result):
    """`procedure`, `summary` and `doubts` are those of the last run that went into it."""

    number: int
    date: str
    procedure: str
    summary: str
    doubts: tuple[str, ...]
    file: Path


@dataclass(frozen=True, eq=False)
class CalibrationHistory(Result):
    """An array's calibrations, the oldest first. The last is in use."""

    array: str
    calibrations: tuple[StoredCalibration, ...]


@dataclass(frozen=True, eq=False)
class ChannelDifference(Result):
    """A pose that one calibration does not state is the nominal one. `bad` has the state in each.

    `scale_pt_per_volt` is a scale that only one of them has. `newly_placed` says the same of a
    pose, where an older file does not tell the nominal one. `imbalance_percent` is the greatest
    change in the area of a gradiometer's coils, and `noise_percent` that of its daily check.
    """

    name: str
    gain_percent: float | None
    moved_mm: float | None
    turned_deg: float | None
    delay_us: float
    offset_pt: float
    bad: tuple[bool, bool]
    scale_pt_per_volt: float | None
    imbalance_percent: float | None
    noise_percent: float | None
    newly_placed: bool


@dataclass(frozen=True, eq=False)
class CalibrationDifference(Result):
    """The second calibration less the first, channel by channel."""

    channels: tuple[ChannelDifference, ...]


def list_calibrations(array: str) -> CalibrationHistory:
    """Return an array's `calibrations`, the oldest first, as `calibrate list ARRAY` does."""
    stored = []
    for number, path in enumerate(history_of(array), 1):
        calibration = read_calibration(path)
        last = calibration.procedures[-1] if calibration.procedures else {}
        name, summary = last.get("name", ""), last.get("summary", "")
        doubts = tuple(last.get("doubts") or ())
        stored.append(StoredCalibration(number, calibration.date, name, summary, doubts, path))
    return CalibrationHistory(array, tuple(stored))


def restore_calibration(array: str, which: int | str | os.PathLike[str]) -> CalibrationHistory:
    """Put an older calibration in use again, as `calibrate restore` does.

    `which` is its number, a calibration file, or 0 for the nominal array. Nothing is removed.
    Returns the array's `calibrations`, which now end with this one.
    """
    wanted = str(which)
    if wanted == "0":
        restore(array, None)
    else:
        restore(array, find_calibration(f"{array}#{wanted}" if wanted.isdigit() else wanted))
    return list_calibrations(array)


def compare_calibrations(
    first: str | os.PathLike[str] | None, second: str | os.PathLike[str]
) -> CalibrationDifference:
    """Return how each of the `channels` differs, as `calibrate compare` does.

    A calibration is a file, an array's name for the one in use, or `"ARRAY#2"` for its second.
    None or `"ARRAY#0"` is the nominal array.
    `gain_percent` is the change in the factor that turns a channel's
    reading into the field; the other differences are in mm, degrees, µs and pT.
    """
    old = Calibration("", "", {}) if first is None else find_calibration(os.fspath(first))
    new = find_calibration(os.fspath(second))
    nominal = {**new.nominal, **old.nominal}

    def trim_in(calibration: Calibration, name: str) -> Trim:
        trim = calibration.channels.get(name, Trim())
        position, direction = nominal.get(name, (None, None))
        return replace(
            trim, position=trim.position or position, direction=trim.direction or direction
        )

    return CalibrationDifference(
        tuple(
            _difference(name, trim_in(old, name), trim_in(new, name))
            for name in dict.fromkeys([*old.channels, *new.channels])
        )
    )


def _difference(name: str, first: Trim, second: Trim) -> ChannelDifference:
    moved = turned = gain = scale = imbalance = noise = None
    if first.position and second.position:
        moved = np.linalg.norm(np.subtract(second.position, first.position))
    if first.direction and second.direction:
        sine = np.linalg.norm(np.cross(first.direction, second.direction))
        turned = np.degrees(np.arctan2(sine, np.dot(first.direction, second.direction)))
    if (first.tesla_per_volt is None) == (second.tesla_per_volt is None):
        gain = second.factor / first.factor - 1
    else:
        scale = (second if second.tesla_per_volt else first).factor
    if first.areas or second.areas:
        before, after = np.array(first.areas or 1), np.array(second.areas or 1)
        if before.size == after.size or 1 in (before.size, after.size):
            imbalance = np.abs(after - before).max()
    if first.noise and second.noise and np.median(first.noise):
        noise = np.median(second.noise) / np.median(first.noise) - 1
    return ChannelDifference(
        name=name,
        gain_percent=rounded(gain, 4, 100),
        moved_mm=rounded(moved, 3, 1e3),
        turned_deg=rounded(turned, 3),
        delay_us=rounded(second.delay_s - first.delay_s, 2, 1e6),
        offset_pt=rounded(second.offset - first.offset, 2, 1e12),
        bad=(first.bad, second.bad),
        scale_pt_per_volt=scale and significant(1e12 * scale, 5),
        imbalance_percent=rounded(imbalance, 3, 100),
        noise_percent=rounded(noise, 1, 100),
        newly_placed=(first.direction is None) != (second.direction is None),
    )
