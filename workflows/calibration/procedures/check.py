"""The daily check."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.daily import BANDS_HZ, NoiseCheck, NoiseState, check_noise
from isofield.processing.cardiac.beats.finder import find_beats
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.steps.gaps import longest_span
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.saved.calibrations import history_of, read_calibration
from isofield.workflows.calibration.procedure import (
    Procedure,
    check_positive,
    seconds_option,
    whole_recording,
)
from isofield.workflows.calibration.result import CalibrationResult, Change, Summary
from isofield.workflows.results import BEHIND, Result, significant

_REMEMBERED_CHECKS = 30
"""About a month: enough for a steady median, and short enough to follow a sensor's ageing."""
_LISTENED_S, _SLOWEST_FOR_A_HEART_HZ = 30.0, 100.0
"""Enough beats to prove a heart, at a rate that shows their shape."""
_MOST_FLAGGED = 0.25
"""Sensors fail one by one. With a larger share flagged, the room is the likelier cause."""


@dataclass(frozen=True)
class CheckSettings:
    seconds: float = seconds_option(20.0)

    def __post_init__(self) -> None:
        check_positive(self, "seconds")


@dataclass(frozen=True, eq=False)
class CheckedChannel(Result):
    """`noise` is the median density of the bands, in `unit`. `ratio` is over the usual one."""

    name: str
    state: NoiseState
    noise: float | None
    unit: str
    ratio: float | None


@dataclass(frozen=True, eq=False)
class CheckResult(CalibrationResult):
    """`uncertainty_percent` is how far a level varies by chance.

    `check` has the spectra in SI units, and `factors` turns each into its channel's `unit`.
    `main` indexes the channels of the commonest unit.
    """

    channels: tuple[CheckedChannel, ...]
    earlier_checks: int
    uncertainty_percent: float
    check: NoiseCheck = field(repr=False, metadata=BEHIND)
    factors: Array = field(repr=False, metadata=BEHIND)
    main: Array = field(repr=False, metadata=BEHIND)

    def headlines(self) -> Summary:
        flagged = [f"{c.name} ({c.state})" for c in self.channels if c.state != NoiseState.GOOD]
        earlier = f"{self.earlier_checks} earlier checks"
        median = np.median((self.factors * self.check.typical_levels)[self.main])
        return [
            ("Flagged", name_some(flagged) or "none"),
            ("Compared with", earlier if self.earlier_checks else "the other channels"),
            ("Median noise", f"{median:.1f} {self.channels[self.main[0]].unit}"),
            ("Uncertainty", f"{100 * self.check.uncertainty:.0f} %"),
        ]


class DailyCheck(Procedure):
    name = "check"
    title = "Daily check"
    purpose = "compare each channel's noise with its history"
    guide = (
        "Leave the room empty and still. Each channel's noise is compared with its earlier checks, "
        "or at first with the other channels. Apply adds it to the history, and marks the "
        "noisy and the flat channels bad."
    )
    Settings = CheckSettings
    rehearsal: ClassVar = {"array": "chest36", "faults": "noisy,dead"}
    is_daily = True
    apparatus = "only an empty, quiet room"

    def from_file(self, path: Path, options: ImportOptions) -> CheckResult:
        return self._judge(*whole_recording(path, options))

    def on_bench(self, bench: Bench) -> CheckResult:
        self.operator.ask("Leave the room empty, and close it.")
        block = bench.take(self.settings.seconds, None, self.operator.progress)
        return self._judge(bench.header, block)

    def _history(self, array: str, names: list[str], layout: Layout) -> Array:
        """Return the levels of the channels that were good at each earlier check."""
        checks = []
        for path in reversed(history_of(array) if array else []):
            earlier = read_calibration(path)
            if earlier.procedures and earlier.procedures[-1]["name"] == self.name:
                checks.append(np.full((len(names), len(BANDS_HZ)), np.nan))
                for row, trim in enumerate(map(earlier.channels.get, names)):
                    # A level in volts says nothing once the channel gives tesla.
                    scaled = trim_of(layout, names[row]).tesla_per_volt is not None
                    if trim and trim.noise and not trim.bad and (trim.tesla_per_volt or not scaled):
                        checks[-1][row, : len(trim.noise)] = trim.noise[: len(BANDS_HZ)]
            if len(checks) == _REMEMBERED_CHECKS:
                break
        return np.array(checks)

    def _judge(self, header: Header, block: Array) -> CheckResult:
        layout = header.layout
        if not len(rows := layout.pick(MAGNETIC, bad=True)):
            raise IsofieldError("there is no magnetic channel to check")
        names, groups = [layout.names[row] for row in rows], layout.by_unit(rows)
        history = self._history(self.array or header.array, names, layout)
        block, rate = longest_span(block, layout), layout.sampling_rate_hz
        check = check_noise(block[rows], rate, history, groups)
        _refuse_a_heart(block[rows[max(groups, key=len)]], rate)
        units = [display_unit(layout.channels[row].unit, "head") for row in rows]
        factors = np.array([factor for _, factor in units])
        levels, ratios, states = factors * check.typical_levels, check.typical_ratios, check.states
        channels = tuple(
            CheckedChannel(
                name,
                states[n],
                significant(levels[n]),
                f"{units[n][0]}/√Hz",
                significant(ratios[n]),
            )
            for n, name in enumerate(names)
        )
        changes = {
            name: Change(
                noise=tuple(bands[np.isfinite(bands)].tolist()), bad=state != NoiseState.GOOD
            )
            for name, bands, state in zip(names, check.levels, states, strict=True)
        }
        doubts = []
        if sum(change["bad"] for change in changes.values()) > _MOST_FLAGGED * len(rows):
            doubts.append("Over a quarter of the channels are flagged: check the room first.")
        return CheckResult(
            channels=channels,
            earlier_checks=len(history),
            uncertainty_percent=round(100 * check.uncertainty, 1),
            check=check,
            factors=factors,
            main=max(groups, key=len),
            header=header,
            changes=changes,
            doubts=tuple(doubts),
        )


def _refuse_a_heart(signals: Array, rate_hz: float) -> None:
    """A heartbeat would pass for noise in the nearest channels, and then for their usual level."""
    if rate_hz < _SLOWEST_FOR_A_HEART_HZ:
        return
    if beats := len(find_beats(signals[:, : round(_LISTENED_S * rate_hz)].T, rate_hz)):
        raise IsofieldError(
            f"the array hears a heart ({beats} beats), so this is no empty room; "
            "have everyone leave, and check again"
        )
