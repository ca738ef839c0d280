"""Analogue inputs of a National Instruments device, through the optional `nidaqmx` package."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from isofield.devices.protocol import Device, DeviceError, Packet
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.settings import check_choices, option
from isofield.recordings.header import Header
from isofield.recordings.names import unique_names

_BUFFER_S, _POLL_S = 10, 0.01
_TERMINALS = {
    "default": "The card's own",
    "diff": "Differential",
    "rse": "Single-ended",
    "nrse": "Non-referenced",
}
_OVERRUN = "the computer fell behind and samples were overwritten"
_CAUSES = {
    -200279: _OVERRUN,
    -200361: _OVERRUN,
    -200010: _OVERRUN,
    -200284: "the device sends no samples",
    -50103: "another program is using the device",
    -200220: "no device has this name",
}


@dataclass(frozen=True)
class NidaqSettings:
    channels: str = option("Dev1/ai0", "Inputs", hint="Dev1/ai0:7")
    rate: float = option(2000.0, "Rate (Hz)", hint="QuSpin's analogue outputs need 2000 or more")
    volts: float = option(10.0, "Range (± V)")
    terminals: str = option(
        "default", "Wiring", choices=_TERMINALS, hint="Differential is ai0 less ai8, and so on"
    )

    def __post_init__(self) -> None:
        check_choices(self)
        if not (self.rate > 0 and self.volts > 0):
            raise IsofieldError("the rate and the range must be above zero")


def import_nidaqmx() -> Any:
    try:
        import nidaqmx
        import nidaqmx.stream_readers
        import nidaqmx.system
    except ImportError:
        raise IsofieldError("NI-DAQmx needs an extra package: pip install nidaqmx") from None
    return nidaqmx


def explained(error: Exception) -> DeviceError:
    if type(error).__name__ in ("DaqNotFoundError", "DaqNotSupportedError"):
        return DeviceError(
            "NI-DAQmx: National Instruments' driver is not installed on this computer"
        )
    first_line = next(iter(str(error).splitlines()), type(error).__name__)
    return DeviceError(f"NI-DAQmx: {_CAUSES.get(getattr(error, 'error_code', 0), first_line)}")


def _inputs(channels: str) -> list[tuple[str, int]]:
    """Return the device and the number of each input in a list such as `Dev1/ai0:3,Dev1/ai8`."""
    ranges = re.findall(r"([^\s,/]+)/ai(\d{1,3})(?::(?:[^\s,]*ai)?(\d{1,3}))?", channels.lower())
    ends = ((device, sorted((int(first), int(last or first)))) for device, first, last in ranges)
    return [(device, n) for device, (low, high) in ends for n in range(low, high + 1)]


def _is_differential(nidaqmx: Any, device: str, number: int) -> bool:
    """Whether an input can be the positive one of a pair. Most cards pair 0–7 with 8–15."""
    try:
        offered = nidaqmx.system.PhysicalChannel(f"{device}/ai{number}").ai_term_cfgs
        return nidaqmx.constants.TerminalConfiguration.DIFF in offered
    except (nidaqmx.errors.Error, AttributeError):
        return number % 16 < 8


def _check_pairs(nidaqmx: Any, settings: NidaqSettings) -> None:
    """Refuse to subtract one recorded input from another. Some modules have two pins for each."""
    inputs = _inputs(settings.channels) if settings.terminals in ("default", "diff") else []
    for device, number in inputs:
        if _is_differential(nidaqmx, device, number):
            is_small = number < 4 and not _is_differential(nidaqmx, device, number + 4)
            other = number + (4 if is_small else 8)
            if (device, other) in inputs and not _is_differential(nidaqmx, device, other):
                raise IsofieldError(
                    f"NI-DAQmx: with differential wiring, ai{number} would read ai{number} less "
                    f"ai{other}, which is a channel too; choose the single-ended or "
                    "non-referenced wiring (terminals=rse or nrse)"
                )


def _wiring(task: Any, chosen: str) -> str:
    """Return in words how the inputs are wired, as the task itself reports it."""
    if chosen != "default":
        return _TERMINALS[chosen].lower()
    with suppress(AttributeError, TypeError):
        names = dict.fromkeys(channel.ai_term_cfg.name.lower() for channel in task.ai_channels)
        return " and ".join(_TERMINALS.get(name, "pseudo-differential").lower() for name in names)
    return "differential on most cards"


class Nidaq(Device):
    """Gives volts. The set-up's gains turn them into tesla."""

    name = "nidaq"
    title = "NI-DAQmx"
    Settings = NidaqSettings
    caution = "Not tested with National Instruments' hardware or driver."
    can_find = True
    _task: Any = None

    @classmethod
    def find(cls, settings: Any) -> dict[str, str]:
        nidaqmx = import_nidaqmx()
        try:
            devices = [(d, len(d.ai_physical_chans)) for d in nidaqmx.system.System.local().devices]
            return {f"{d.name}/ai0:{count - 1}": d.product_type for d, count in devices if count}
        except nidaqmx.errors.Error as error:
            raise explained(error) from None

    def open(self) -> Header:
        nidaqmx, settings = import_nidaqmx(), self.settings
        self._failure, constants = nidaqmx.errors.Error, nidaqmx.constants
        _check_pairs(nidaqmx, settings)
        try:
            task = self._task = nidaqmx.Task()
            task.ai_channels.add_ai_voltage_chan(
                settings.channels,
                terminal_config=constants.TerminalConfiguration[settings.terminals.upper()],
                min_val=-settings.volts,
                max_val=settings.volts,
            )
            task.timing.cfg_samp_clk_timing(
                settings.rate, sample_mode=constants.AcquisitionType.CONTINUOUS
            )
            task.in_stream.input_buf_size = int(_BUFFER_S * settings.rate)
            self._reader = nidaqmx.stream_readers.AnalogMultiChannelReader(task.in_stream)
            rate = float(task.timing.samp_clk_rate)  # the nearest that its clock can divide to
            names = unique_names([re.sub(".*/", "", name) for name in task.channel_names])
            wiring = _wiring(task, settings.terminals)
            task.start()
        except self._failure as error:
            raise explained(error) from None
        self._width = len(names)
        left_open = f"no wiring was chosen, so it is the card's own: {wiring}"
        if settings.terminals == "default" and left_open not in self.warnings:
            self.warnings.append(left_open)
        layout = Layout(rate, tuple(Channel(name, "mag", "V") for name in names))
        return Header.in_si(
            layout, metadata={"device": {"name": f"NI-DAQmx {settings.channels}, {wiring}"}}
        )

    def read(self, timeout_s: float) -> Packet | None:
        self.stopping.wait(_POLL_S)
        try:
            if not (count := self._task.in_stream.avail_samp_per_chan):
                return None
            volts = np.empty((self._width, count))
            count = self._reader.read_many_sample(volts, count, timeout=1.0)
        except self._failure as error:
            raise explained(error) from None
        return Packet(volts[:, :count].T, lost=None)

    def close(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            with suppress(self._failure):
                task.close()
