"""The coil sweep."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from isofield.app.results.calibration.gain_findings import (
    channel_cells,
    channel_json,
    sweep_panels,
    transfer_json,
)
from isofield.app.results.calibration.procedure import (
    Outcome,
    Procedure,
    check_positive,
    nominal_header,
)
from isofield.devices.bench import Bench
from isofield.devices.scenes import SweepStep
from isofield.figures.charts import Chart, Series
from isofield.figures.text import quantity
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.sweep import SweepFit, SweptCoil, fit_sweep
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.calibration import Trim, trimmed
from isofield.processing.sensors.coils import Sensor, make_sensor
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.settings import check_choices, option
from isofield.processing.types import Array, no_progress
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.readings import read_sweep
from isofield.workflows.results import Json

_POOR_MISFIT, _POOR_UNCERTAINTY, _OPEN_TAIL = 0.02, 0.03, 0.01
_HOLD_S = 0.5
UNNAMED = ("volts", "volt", "v", "voltage", "mv")
"""Headings of a sweep's column that name no channel."""


@dataclass(frozen=True)
class GainSettings:
    coil: str = option("", "Gradiometer", hint="axial:4,-8,4@0,40,80/15, or use a geometry")
    source_diameter_mm: float = option(800.0, "Source diameter (mm)")
    source_turns: float = option(1.0, "Source turns")
    current_ma: float = option(8.0, "Current (mA)")
    source_percent: float = option(0.5, "Source known to (%)", hint="Its size and its current")
    height_mm: float | None = option(
        None, "Sideways, below by (mm)", hint="For planar gradiometers"
    )
    steps: int = option(30, "Steps")
    step_mm: float = option(100.0, "Step (mm)")
    free: tuple[str, ...] = option(
        (), "Also fit", choices={"tilt": "A tilt", "offset": "An off-axis shift"}
    )
    skip: tuple[str, ...] = option((), "Skip channels")

    def __post_init__(self) -> None:
        check_choices(self)
        check_positive(
            self,
            "source_diameter_mm",
            "source_turns",
            "current_ma",
            "height_mm",
            "steps",
            "step_mm",
        )


class CoilSweep(Procedure):
    name = "gain"
    title = "Coil sweep"
    guide = (
        "Move a source coil with a steady current along the array's z axis, in even steps, from "
        "well before the sensors to well past them. For planar gradiometers, move it along x, "
        "below them. The coil should be twice as wide as the array. This gives each channel's "
        "tesla per volt and its imbalance."
    )
    Settings = GainSettings
    rehearsal: ClassVar = {"array": "chest36"}

    def _source(self, sensors: list[Sensor]) -> SweptCoil:
        settings = self.settings
        if settings.height_mm is None and all(s.coil.startswith("planar") for s in sensors):
            raise IsofieldError("planar gradiometers are swept sideways: give --height-mm")
        way, below = (
            (np.eye(3)[2], 0) if settings.height_mm is None else (np.eye(3)[0], settings.height_mm)
        )
        current = settings.source_turns * settings.current_ma * 1e-3
        return SweptCoil(
            settings.source_diameter_mm / 2e3, current, way, np.array([0, 0, -below / 1e3])
        )

    def from_file(self, path: Path, options: ImportOptions) -> Outcome:
        places, outputs = read_sweep(path)
        if bool(self.settings.coil) == bool(options.geometry):
            raise IsofieldError(
                "give either --coil for one gradiometer, or --geometry for an array"
            )
        if self.settings.coil:
            named = [name for name in outputs if name.casefold() in UNNAMED]
            if len(named := named or list(outputs)) != 1:
                raise IsofieldError("expected one column of volts; several need --geometry")
            sensor = make_sensor((0, 0, 0), (0, 0, 1), self.settings.coil, tangent=(1, 0, 0))
            header = Header.in_si(Layout(1.0, (Channel(named[0], "grad", "V", sensor=sensor),)))
            return self._fit(header, np.arange(1), places, outputs[named[0]][None])
        header = nominal_header(options)
        layout = replace(
            header.layout, channels=tuple(replace(c, unit="V") for c in header.layout.channels)
        )
        columns = dict(zip(layout.rows_named(outputs), outputs.values(), strict=True))
        rows = np.array([row for row in columns if row in self.rows(layout)], int)
        outcome = self._fit(
            replace(header, layout=layout), rows, places, np.array([columns[r] for r in rows])
        )
        if absent := [layout.names[row] for row in self.rows(layout) if row not in columns]:
            outcome.warnings.append(f"not in the sweep: {name_some(absent)}")
        return outcome

    def on_bench(self, bench: Bench) -> Outcome:
        layout, settings = bench.header.layout, self.settings
        if layout.is_derivative:
            raise IsofieldError(
                "induction coils do not see a steady field; match them in a common one"
            )
        rows = self.rows(layout)
        sensors = replace(layout, placement=None).sensors(rows)
        source = self._source(sensors)
        middle = np.mean([sensor.points.mean(0) for sensor in sensors], axis=0) @ source.way
        places = (
            middle + (np.arange(settings.steps) - (settings.steps - 1) / 2) * settings.step_mm / 1e3
        )
        outputs = np.full((len(rows), len(places)), np.nan)
        for step, place in enumerate(places):
            self.operator.progress(step / len(places))
            self.operator.ask(
                f"Step {step + 1} of {len(places)}: put the source coil at {1e3 * place:.0f} mm."
            )
            outputs[:, step] = bench.take(_HOLD_S, SweepStep(source, place), no_progress)[
                rows
            ].mean(1)
            so_far = Series(
                1e3 * places,
                outputs[len(rows) // 2] * (1e9 if layout.channels[rows[0]].unit == "T" else 1),
                style="dots",
            )
            self.operator.tell(
                "",
                [
                    Chart(
                        "One channel so far",
                        "Position (mm)",
                        "Output",
                        (so_far,),
                        x_reach=tuple(1e3 * places[[0, -1]]),
                    )
                ],
            )
        return self._fit(bench.header, rows, places, outputs)

    def _fit(self, header: Header, rows: Array, places: Array, outputs: Array) -> Outcome:
        layout, fits, refusals = header.layout, dict[int, SweepFit](), dict[str, list[str]]()
        if not len(rows):
            raise IsofieldError("the sweep has no channel to calibrate")
        sensors = replace(layout, placement=None).sensors(rows)
        source = self._source(sensors)
        for index, (row, sensor) in enumerate(zip(rows.tolist(), sensors, strict=True)):
            self.operator.progress(index / len(rows))
            nominal = trimmed(sensor, Trim(), trim_of(layout, layout.names[row]))
            try:
                fit = fit_sweep(places, outputs[index], source, nominal, self.settings.free)
                fits[row] = replace(
                    fit, uncertainty=np.hypot(fit.uncertainty, self.settings.source_percent / 100)
                )
            except IsofieldError as error:
                refusals.setdefault(str(error), []).append(layout.names[row])
        said = [f"{name_some(names)}: " * (len(rows) > 1) + why for why, names in refusals.items()]
        if not fits:
            raise IsofieldError(said[0])
        channels = [channel_json(layout.channels[row], fits.get(row)) for row in rows]
        worst = max(fits, key=lambda row: fits[row].misfit)
        poor = [
            layout.names[r]
            for r, f in fits.items()
            if f.misfit > _POOR_MISFIT or f.uncertainty > _POOR_UNCERTAINTY
        ]
        table = [channel_cells(channel) for channel in channels]
        headings = (
            "Channel",
            "Scale",
            "Uncertainty",
            "Field imbalance",
            "Gradient imbalance",
            "Misfit",
        )
        if len(rows) == 1:
            found = channels[0] | {"transfer": transfer_json(fits[worst])}
            summary = [
                *zip(headings[1:], table[0][1:], strict=True),
                ("Polarity", f"{found['polarity']:+d}"),
            ]
        else:
            found = {"channels": channels}
            summary = [
                ("Calibrated", f"{len(fits)} of {len(rows)} channels"),
                (
                    "Worst uncertainty",
                    quantity(100 * max(f.uncertainty for f in fits.values()), "%", 2),
                ),
                ("Worst misfit", f"{100 * fits[worst].misfit:.2f} % in {layout.names[worst]}"),
            ]
        tail = max(fit.tail for fit in fits.values())
        return Outcome(
            header,
            {layout.names[row]: _change(layout, row, fit) for row, fit in fits.items()},
            found,
            summary,
            [headings, *table],
            sweep_panels(
                layout.channels[worst], places, outputs[list(rows).index(worst)], fits[worst]
            ),
            [*said, *[f"The fit is poor in {name_some(poor)}."] * bool(poor)],
            [f"the sweep ends at {tail:.0%} of the peak; go on until that is under 1 %"]
            * (tail > 2 * _OPEN_TAIL),
        )


def _change(layout: Layout, row: int, fit: SweepFit) -> Json:
    trim, areas = trim_of(layout, layout.names[row]), tuple(fit.areas.tolist())
    change: Json = {"areas": areas} if len(areas) > 1 else {}
    if layout.channels[row].unit.startswith("T"):
        return change | {"gain": trim.gain / fit.tesla_per_volt}
    return change | {"tesla_per_volt": fit.tesla_per_volt * trim.factor, "gain": 1.0}
