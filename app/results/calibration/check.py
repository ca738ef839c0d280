"""The daily check."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.app.results.calibration.procedure import (
    Outcome,
    Procedure,
    before_and_after,
    check_positive,
    whole_recording,
)
from isofield.devices.bench import Bench
from isofield.figures.charts import Chart, Series, many_lines
from isofield.figures.text import quantity
from isofield.processing.calibration.daily import BANDS_HZ, LOUDER, QUIETER, check_noise
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import MAGNETIC
from isofield.processing.sensors.units import display_unit
from isofield.processing.settings import option
from isofield.processing.steps.gaps import longest_span
from isofield.processing.types import Array
from isofield.recordings.calibrations import history_of, read_calibration
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.workflows.results import significant

_REMEMBERED = 30


@dataclass(frozen=True)
class CheckSettings:
    seconds: float = option(20.0, "Length (s)")

    def __post_init__(self) -> None:
        check_positive(self, "seconds")


class DailyCheck(Procedure):
    name = "check"
    title = "Daily check"
    guide = (
        "Leave the room empty and still. Each channel's noise is held against its earlier checks, "
        "or at first against the other channels. Apply adds it to the history, and marks the "
        "noisy and the flat channels bad."
    )
    Settings = CheckSettings
    rehearsal: ClassVar = {"array": "chest36", "faults": "noisy,dead"}

    def from_file(self, path: Path, options: ImportOptions) -> Outcome:
        return self._judge(*whole_recording(path, options))

    def on_bench(self, bench: Bench) -> Outcome:
        self.operator.ask("Leave the room empty, and close it.")
        return self._judge(
            bench.header, bench.take(self.settings.seconds, None, self.operator.progress)
        )

    def _history(self, array: str, names: list[str]) -> Array:
        """Return the levels of the channels that were good at each earlier check."""
        checks = []
        for path in reversed(history_of(array) if array else []):
            earlier = read_calibration(path)
            if earlier.procedures and earlier.procedures[-1]["name"] == self.name:
                checks.append(np.full((len(names), len(BANDS_HZ)), np.nan))
                for row, trim in enumerate(map(earlier.channels.get, names)):
                    if trim and trim.noise and not trim.bad:
                        checks[-1][row, : len(trim.noise)] = trim.noise[: len(BANDS_HZ)]
            if len(checks) == _REMEMBERED:
                break
        return np.array(checks)

    def _judge(self, header: Header, block: Array) -> Outcome:
        layout = header.layout
        if not len(rows := layout.pick(MAGNETIC, bad=True)):
            raise IsofieldError("there is no magnetic channel to check")
        names, groups = [layout.names[row] for row in rows], layout.by_unit(rows)
        history = self._history(self.array or header.array, names)
        found = check_noise(
            longest_span(block, layout)[rows], layout.sampling_rate_hz, history, groups
        )
        states, ratios = found.states, np.nanmedian(found.ratios, axis=1)
        units = [display_unit(layout.channels[row].unit, "head") for row in rows]
        factors = np.array([factor for _, factor in units])
        level, usual = (factors * np.nanmedian(x, axis=1) for x in (found.levels, found.usual))
        faulty = [
            f"{name} ({state})"
            for name, state in zip(names, states, strict=True)
            if state != "good"
        ]
        shown, numbers = max(groups, key=len), np.arange(1, len(rows) + 1)
        unit, spectra = f"{units[shown[0]][0]}/√Hz", found.density[:, 1:] * factors[:, None]
        hz = found.frequencies[1:]
        flagged = [n for n in shown if states[n] != "good" and spectra[n].any()]
        curves = [Series(hz, np.median(spectra[shown], axis=0), "median channel")]
        curves += [many_lines(hz, spectra[flagged[:8]], "flagged", "danger")] if flagged else []
        limits = many_lines(numbers[[0, -1]], [[LOUDER] * 2, [QUIETER] * 2], "limits", "muted")
        changes = {
            name: {"noise": tuple(levels[np.isfinite(levels)].tolist()), "bad": state != "good"}
            for name, levels, state in zip(names, found.levels, states, strict=True)
        }
        channels = [
            {
                "name": name,
                "state": states[n],
                "noise": significant(level[n]),
                "unit": f"{units[n][0]}/√Hz",
                "ratio": significant(ratios[n]),
            }
            for n, name in enumerate(names)
        ]
        return Outcome(
            header,
            changes,
            {
                "channels": channels,
                "earlier_checks": len(history),
                "uncertainty_percent": round(100 * found.uncertainty, 1),
            },
            [
                ("Flagged", name_some(faulty) or "none"),
                (
                    "Held against",
                    f"{len(history)} earlier checks" if len(history) else "the other channels",
                ),
                ("Median noise", quantity(float(np.median(level[shown])), unit, 1)),
                ("Uncertainty", quantity(100 * found.uncertainty, "%")),
            ],
            [("Channel", "Noise", "Times the usual", "State")]
            + [
                (
                    name,
                    quantity(level[n], f"{units[n][0]}/√Hz", 1),
                    quantity(ratios[n], "", 2),
                    states[n],
                )
                for n, name in enumerate(names)
            ],
            [
                Chart(
                    "Noise",
                    "Channel",
                    unit,
                    before_and_after(
                        numbers[shown], usual[shown], level[shown], names=("usual", "now")
                    ),
                    log="y",
                ),
                Chart(
                    "Now over the usual",
                    "Channel",
                    "Ratio",
                    (limits, Series(numbers, np.clip(ratios, 0.01, 1e4), style="dots")),
                    log="y",
                ),
                Chart("Spectra", "Hz", unit, tuple(curves), log="xy"),
            ],
            ["Over a quarter of the channels are flagged: check the room first."]
            * (len(faulty) > len(rows) / 4),
        )
