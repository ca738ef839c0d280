"""Drive coils from an NI-DAQmx analogue output, with digital lines to switch between them."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from isofield.devices.drivers.nidaq import explained, import_nidaqmx
from isofield.devices.protocol import DeviceError
from isofield.processing.calibration.excitation import LEAD_S, Schedule
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.settings import check_choices, option
from isofield.processing.types import Array

CAUTION = "Not tested with National Instruments' hardware or driver."
_SWITCHING = {"lines": "One line for each coil", "binary": "The coil's number, in binary"}
_BREAK_S = 0.002
"""No current flows for so long on each side of a switch, which spares a relay's contacts."""
_SAMPLES_A_CYCLE = 10
"""With fewer, the steps of a tone lower its amplitude by 2 % and more."""
_MOST_VALUES = 25_000_000
"""The whole schedule is handed to the driver at once, so that it ends at zero whatever happens."""
_SAME_RATE = 1e-6
"""A clock that is further off than this would put a long schedule out of step."""
_HEADROOM = 0.8
"""Of the limit: the usual amplitude."""


@dataclass(frozen=True)
class CoilOutput:
    """With `lines`, one output is switched to one coil at a time. Without, each has its own."""

    output: str = option("", "Analogue output", hint="Dev1/ao0, or Dev1/ao0:3")
    lines: str = option("", "Digital lines", hint="Dev1/port0/line0:7; empty for no switch")
    switching: str = option("lines", "They give", choices=_SWITCHING)
    moment_per_volt: tuple[float, ...] = option(
        (), "Moment per volt (A·m²/V)", hint="One for all coils, or one for each"
    )
    limit_volts: float = option(1.0, "Limit (± V)", hint="No output ever exceeds this")
    rate: float = option(10_000.0, "Output rate (Hz)")
    sources: str = option("", "Coils", hint="Empty for the sensors' own", file=True)

    def __post_init__(self) -> None:
        check_choices(self)
        if not re.match(r"/?[^/]+/ao\d", self.output):
            raise IsofieldError(f"expected an output such as Dev1/ao0, not '{self.output}'")
        if not self.moment_per_volt or not all(self.moment_per_volt):
            raise IsofieldError("give the coils' moment per volt, which must not be zero")
        if not (self.limit_volts > 0 and self.rate > 0):
            raise IsofieldError("the limit and the rate must be above zero")

    @property
    def usual_moment(self) -> float:
        """What every coil can carry within the limit."""
        return float(f"{_HEADROOM * self.limit_volts * np.abs(self.moment_per_volt).min():.3g}")

    def volts(self, schedule: Schedule, coils: list[str]) -> Any:
        """Return sparse [coils, samples] from zero to zero. `coils` are in the wiring's order."""
        if len(self.moment_per_volt) not in (1, len(coils)):
            stated = len(self.moment_per_volt)
            raise IsofieldError(f"there are {len(coils)} coils, but {stated} moments per volt")
        if (hz := max(burst.hz for burst in schedule.bursts)) * _SAMPLES_A_CYCLE > self.rate:
            needed = hz * _SAMPLES_A_CYCLE
            raise IsofieldError(f"a tone of {hz:g} Hz needs an output rate of {needed:g} Hz")
        times = np.arange(-LEAD_S / 2, schedule.duration_s + 4 * _BREAK_S, 1 / self.rate)
        if len(times) * (1 if self.lines else len(coils)) > _MOST_VALUES:
            raise IsofieldError("the schedule is too long for this output rate; shorten it")
        per_volt = dict(zip(coils, np.resize(self.moment_per_volt, len(coils)), strict=True))
        rows = []
        for name in coils:
            own = Schedule(tuple(burst for burst in schedule.bursts if burst.source == name))
            course = own.moments(times).T / per_volt[name] if own.bursts else 0 * times[None]
            if (peak := np.abs(course).max()) > self.limit_volts:
                raise IsofieldError(
                    f"coil {name} would need {peak:.3g} V, over the limit, {self.limit_volts:g} V; "
                    "lower the moment"
                )
            rows.append(scipy.sparse.csr_array(course))
        return scipy.sparse.vstack(rows, format="csc")


def _switched(output: CoilOutput, volts: Any, coils: list[str], lines: int) -> tuple[Array, Array]:
    """Return the one output's [1, samples] volts, and the [lines, samples] that select its coil."""
    needed = len(coils) if output.switching == "lines" else max(1, (len(coils) - 1).bit_length())
    if lines < needed:
        raise IsofieldError(f"{len(coils)} coils need {needed} digital lines, not {lines}")
    driven = np.diff(volts.indptr)
    if driven.max() > 1:
        together = [coils[row] for row in volts[:, [driven.argmax()]].indices.tolist()]
        raise IsofieldError(
            f"the schedule drives {name_some(together)} at once, but the switch gives one coil at "
            "a time; use the scheme turns, or an output for each coil"
        )
    # A coil stays selected until the next one is needed.
    chosen = volts.indices[np.maximum(np.cumsum(driven) - 1, 0)]
    course = np.asarray(volts.sum(0)).ravel()
    reach = int(np.ceil(_BREAK_S * output.rate))
    for at in np.flatnonzero(np.diff(chosen)) + 1:
        course[max(0, at - reach) : at + reach] = 0
    numbers = np.arange(lines)[:, None]
    levels = chosen == numbers if output.switching == "lines" else (chosen >> numbers) & 1 == 1
    levels[:, -1] = False
    return course[None], levels


def _write(task: Any, values: Array) -> None:
    """The package wants one channel's samples flat."""
    task.write(np.ascontiguousarray(values[0] if len(values) == 1 else values), auto_start=False)


def _analogue(nidaqmx: Any, output: CoilOutput, stack: ExitStack) -> Any:
    task = nidaqmx.Task()
    stack.callback(task.close)
    task.ao_channels.add_ao_voltage_chan(
        output.output, min_val=-output.limit_volts, max_val=output.limit_volts
    )
    return task


def _digital(nidaqmx: Any, output: CoilOutput, stack: ExitStack) -> Any:
    task = nidaqmx.Task()
    stack.callback(task.close)
    grouping = nidaqmx.constants.LineGrouping.CHAN_PER_LINE
    task.do_channels.add_do_chan(output.lines, line_grouping=grouping)
    return task


def _start(
    nidaqmx: Any, output: CoilOutput, volts: Any, coils: list[str], stack: ExitStack
) -> None:
    analogue = _analogue(nidaqmx, output, stack)
    outputs = len(analogue.channel_names)
    timing = {
        "sample_mode": nidaqmx.constants.AcquisitionType.FINITE,
        "samps_per_chan": volts.shape[1],
    }
    analogue.timing.cfg_samp_clk_timing(output.rate, **timing)
    if abs((rate := float(analogue.timing.samp_clk_rate)) / output.rate - 1) > _SAME_RATE:
        raise IsofieldError(f"the output cannot run at {output.rate:g} Hz; {rate:.10g} is nearest")
    if output.lines:
        if outputs != 1:
            raise IsofieldError("digital lines switch one analogue output, not several")
        digital = _digital(nidaqmx, output, stack)
        course, levels = _switched(output, volts, coils, len(digital.channel_names))
        # The lines go by the analogue output's clock, so they wait for it and keep in step.
        clock = f"/{output.output.strip('/').partition('/')[0]}/ao/SampleClock"
        digital.timing.cfg_samp_clk_timing(output.rate, source=clock, **timing)
        _write(digital, levels)
        digital.start()
    elif outputs < len(coils):
        raise IsofieldError(f"{len(coils)} coils need as many outputs, or digital lines to switch")
    else:
        course = np.vstack([volts.toarray(), np.zeros((outputs - len(coils), volts.shape[1]))])
    _write(analogue, course)
    analogue.start()


def _to_zero(nidaqmx: Any, output: CoilOutput) -> None:
    """A stopped output holds its last value. The current goes first, and then the switch."""
    with ExitStack() as stack:
        task = _analogue(nidaqmx, output, stack)
        count = len(task.channel_names)
        task.write(0.0 if count == 1 else [0.0] * count, auto_start=True)
    if output.lines:
        with suppress(nidaqmx.errors.Error), ExitStack() as stack:  # no current flows by now
            task = _digital(nidaqmx, output, stack)
            count = len(task.channel_names)
            task.write(False if count == 1 else [False] * count, auto_start=True)


@contextmanager
def driving(output: CoilOutput, schedule: Schedule, coils: list[str]) -> Iterator[None]:
    """Play a schedule, and set every output to zero however this ends."""
    volts, nidaqmx = output.volts(schedule, coils), import_nidaqmx()
    stack, started = ExitStack(), False
    try:
        try:
            _start(nidaqmx, output, volts, coils, stack)
        except nidaqmx.errors.Error as error:
            raise explained(error) from None
        started = True
        yield
    finally:
        with suppress(nidaqmx.errors.Error):
            stack.close()
        try:
            _to_zero(nidaqmx, output)
        except nidaqmx.errors.Error as error:
            if started:
                warning = f"{output.output} could not be set to zero: switch the coils off by hand"
                raise DeviceError(f"{warning}. {explained(error)}") from None
