"""The coil sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.devices.scenes import SweepStep
from isofield.processing.calibration.applying import trim_of
from isofield.processing.calibration.sweep import SweptCoil, fit_sweep
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.calibration import Trim, trimmed
from isofield.processing.sensors.coils import Sensor, make_sensor
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.settings import check_choices, option
from isofield.processing.types import Array, no_progress
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.readings import read_sweep
from isofield.workflows.calibration.procedure import (
    NO_DEFAULT,
    NO_GEOMETRY,
    Procedure,
    check_positive,
    nominal_header,
    placed_sensors,
    skip_option,
)
from isofield.workflows.calibration.procedures.gain_results import (
    ArraySweepResult,
    GradiometerSweepResult,
    Sweep,
    SweepResult,
    SweepSoFar,
    swept_channel,
    transfer_of,
)
from isofield.workflows.calibration.result import Change

_POOR_MISFIT = 0.02
"""Of the output's swing. Errors of a millimetre in the positions leave well under this."""
_POOR_UNCERTAINTY = 0.03
"""Several times what a sound sweep gives, which is under 1 %."""
_OPEN_TAIL = 0.02
"""Of the peak. A sweep that ends higher shows no baseline, and so blurs offset with imbalance."""
_HOLD_S = 0.5
"""Each step is averaged over whole cycles of both 50 and 60 Hz."""
UNNAMED = ("volts", "volt", "v", "voltage", "mv")
"""Headings of a sweep's column that name no channel."""


@dataclass(frozen=True)
class GainSettings:
    coil: str = option(
        "",
        "Gradiometer",
        hint="axial:4,-8,4@0,40,80/15, or use a geometry",
        help="one gradiometer, such as axial:4,-8,4@0,40,80/15; else give a geometry",
    )
    source_diameter_mm: float = option(
        800.0, "Source diameter (mm)", help=f"of the source coil; {NO_DEFAULT}"
    )
    source_turns: float = option(1.0, "Source turns", help="of the source coil")
    current_ma: float = option(8.0, "Current (mA)", help=f"in the source coil; {NO_DEFAULT}")
    source_percent: float = option(
        0.5,
        "Source known to (%)",
        hint="Its size and its current",
        help="how well the source's size and current are known",
    )
    height_mm: float | None = option(
        None,
        "Sideways, below by (mm)",
        hint="For planar gradiometers",
        help="sweep along x, this far below the sensors",
    )
    steps: int = option(30, "Steps", help="positions of the source, on a device")
    step_mm: float = option(100.0, "Step (mm)", help="from one position to the next")
    free: tuple[str, ...] = option(
        (),
        "Also fit",
        choices={"tilt": "A tilt", "offset": "An off-axis shift"},
        help="also fit the source's tilt, offset or both",
    )
    skip: tuple[str, ...] = skip_option()

    def __post_init__(self) -> None:
        check_choices(self)
        check_positive(self, "source_diameter_mm", "source_turns", "current_ma")
        check_positive(self, "height_mm", "steps", "step_mm")


class CoilSweep(Procedure):
    name = "gain"
    title = "Coil sweep"
    purpose = "find tesla per volt and imbalance, from a sweep of a source coil"
    guide = (
        "Move a source coil with a steady current along the array's z axis, in even steps, from "
        "well before the sensors to well past them. For planar gradiometers, move it along x, "
        "below them. The coil should be twice as wide as the array. This gives each channel's "
        "tesla per volt and its imbalance."
    )
    Settings = GainSettings
    required = ("source_diameter_mm", "current_ma")
    rehearsal: ClassVar = {"array": "chest36"}
    apparatus = "a large coil with a known steady current, which can be moved past the array"

    @classmethod
    def unsuited(cls, layout: Layout) -> str | None:
        if layout.is_derivative:
            return "induction coils do not see a steady field"
        return None if placed_sensors(layout) else NO_GEOMETRY

    def _source(self, sensors: list[Sensor]) -> SweptCoil:
        settings = self.settings
        if settings.height_mm is not None:
            way, origin = np.eye(3)[0], np.array([0, 0, -settings.height_mm / 1e3])
        elif all(sensor.coil.startswith("planar") for sensor in sensors):
            raise IsofieldError("planar gradiometers are swept sideways: give --height-mm")
        else:
            way, origin = np.eye(3)[2], np.zeros(3)
        current = settings.source_turns * settings.current_ma * 1e-3
        return SweptCoil(settings.source_diameter_mm / 2e3, current, way, origin)

    def from_file(self, path: Path, options: ImportOptions) -> SweepResult:
        places, outputs = read_sweep(path)
        if bool(self.settings.coil) == bool(options.geometry):
            raise IsofieldError(
                "give either --coil for one gradiometer, or --geometry for an array"
            )
        if self.settings.coil:
            named = [name for name in outputs if name.casefold() in UNNAMED] or list(outputs)
            if len(named) != 1:
                raise IsofieldError("expected one column of volts; several need --geometry")
            sensor = make_sensor((0, 0, 0), (0, 0, 1), self.settings.coil, tangent=(1, 0, 0))
            header = Header.in_si(Layout(1.0, (Channel(named[0], "grad", "V", sensor=sensor),)))
            return self._fit(header, np.arange(1), places, outputs[named[0]][None])
        header = nominal_header(options)
        in_volts = tuple(replace(channel, unit="V") for channel in header.layout.channels)
        layout = replace(header.layout, channels=in_volts)
        columns = dict(zip(layout.rows_named(outputs), outputs.values(), strict=True))
        rows = np.array([row for row in columns if row in self.rows(layout)], int)
        volts = np.array([columns[row] for row in rows])
        result = self._fit(replace(header, layout=layout), rows, places, volts)
        if absent := [layout.names[row] for row in self.rows(layout) if row not in columns]:
            remark = f"not in the sweep: {name_some(absent)}"
            return replace(result, remarks=(*result.remarks, remark))
        return result

    def on_bench(self, bench: Bench) -> SweepResult:
        layout, settings = bench.header.layout, self.settings
        if layout.is_derivative:
            raise IsofieldError(
                "induction coils do not see a steady field; match them in a common one"
            )
        rows = self.rows(layout)
        sensors = replace(layout, placement=None).sensors(rows)
        source = self._source(sensors)
        middle = np.mean([sensor.points.mean(0) for sensor in sensors], axis=0) @ source.way
        steps = np.arange(settings.steps) - (settings.steps - 1) / 2
        places = middle + steps * settings.step_mm / 1e3
        outputs, shown = np.full((len(rows), len(places)), np.nan), len(rows) // 2
        for step, place in enumerate(places):
            self.operator.progress(step / len(places))
            self.operator.ask(
                f"Step {step + 1} of {len(places)}: put the source coil at {1e3 * place:.0f} mm."
            )
            block = bench.take(_HOLD_S, SweepStep(source, place), no_progress)
            outputs[:, step] = block[rows].mean(1)
            channel, so_far = layout.channels[rows[shown]], outputs[shown].copy()
            self.operator.tell(SweepSoFar(channel=channel, places=places, outputs=so_far))
        return self._fit(bench.header, rows, places, outputs)

    def _fit(self, header: Header, rows: Array, places: Array, outputs: Array) -> SweepResult:
        layout, sweeps, refused = header.layout, list[Sweep](), dict[str, list[str]]()
        if not len(rows):
            raise IsofieldError("the sweep has no channel to calibrate")
        sensors = replace(layout, placement=None).sensors(rows)
        source, channels = self._source(sensors), [layout.channels[row] for row in rows]
        for index, (channel, sensor) in enumerate(zip(channels, sensors, strict=True)):
            self.operator.progress(index / len(rows))
            nominal = trimmed(sensor, Trim(), trim_of(layout, channel.name))
            try:
                fit = fit_sweep(places, outputs[index], source, nominal, self.settings.free)
            except IsofieldError as error:
                refused.setdefault(str(error), []).append(channel.name)
                continue
            uncertainty = np.hypot(fit.uncertainty, self.settings.source_percent / 100)
            fit = replace(fit, uncertainty=uncertainty)
            sweeps.append(Sweep(channel, places, outputs[index], fit))
        refusals = [
            f"{name_some(names)}: {why}" if len(rows) > 1 else why for why, names in refused.items()
        ]
        if not sweeps:
            raise IsofieldError(refusals[0])
        return _result(header, channels, sweeps, refusals)


def _result(
    header: Header, channels: Sequence[Channel], sweeps: Sequence[Sweep], refusals: Sequence[str]
) -> SweepResult:
    fits = {sweep.channel.name: sweep.fit for sweep in sweeps}
    doubts, remarks = list(refusals), []
    poor = [
        name
        for name, fit in fits.items()
        if fit.misfit > _POOR_MISFIT or fit.uncertainty > _POOR_UNCERTAINTY
    ]
    if poor:
        doubts.append(f"The fit is poor in {name_some(poor)}.")
    if (tail := max(fit.tail for fit in fits.values())) > _OPEN_TAIL:
        remarks.append(f"the sweep ends at {tail:.0%} of the peak; go on until that is under 1 %")
    found = tuple(swept_channel(channel, fits.get(channel.name)) for channel in channels)
    common: dict[str, Any] = {
        "header": header,
        "changes": {sweep.channel.name: _change(header.layout, sweep) for sweep in sweeps},
        "doubts": tuple(doubts),
        "remarks": tuple(remarks),
        "sweeps": tuple(sweeps),
    }
    if len(found) > 1:
        return ArraySweepResult(channels=found, **common)
    return GradiometerSweepResult(**vars(found[0]), transfer=transfer_of(sweeps[0].fit), **common)


def _change(layout: Layout, sweep: Sweep) -> Change:
    trim, fit = trim_of(layout, sweep.channel.name), sweep.fit
    if sweep.channel.unit.startswith("T"):
        change = Change(gain=trim.gain / fit.tesla_per_volt)
    else:
        change = Change(tesla_per_volt=fit.tesla_per_volt * trim.factor, gain=1.0)
    if len(fit.areas) > 1:
        change["areas"] = tuple(fit.areas.tolist())
    return change
