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
    "default": "Default",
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
    terminals: str = option("default", "Wiring", choices=_TERMINALS)

    def __post_init__(self) -> None:
        check_choices(self)
        if not (self.rate > 0 and self.volts > 0):
            raise IsofieldError("the rate and the range must be above zero")


def _nidaqmx() -> Any:
    try:
        import nidaqmx
        import nidaqmx.stream_readers
        import nidaqmx.system
    except ImportError:
        raise IsofieldError("NI-DAQmx needs an extra package: pip install nidaqmx") from None
    return nidaqmx


def _explained(error: Exception) -> DeviceError:
    if type(error).__name__ in ("DaqNotFoundError", "DaqNotSupportedError"):
        return DeviceError(
            "NI-DAQmx: National Instruments' driver is not installed on this computer"
        )
    first_line = next(iter(str(error).splitlines()), type(error).__name__)
    return DeviceError(f"NI-DAQmx: {_CAUSES.get(getattr(error, 'error_code', 0), first_line)}")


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
        nidaqmx = _nidaqmx()
        try:
            devices = [(d, len(d.ai_physical_chans)) for d in nidaqmx.system.System.local().devices]
            return {f"{d.name}/ai0:{count - 1}": d.product_type for d, count in devices if count}
        except nidaqmx.errors.Error as error:
            raise _explained(error) from None

    def open(self) -> Header:
        nidaqmx, settings = _nidaqmx(), self.settings
        self._failure, constants = nidaqmx.errors.Error, nidaqmx.constants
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
            task.start()
        except self._failure as error:
            raise _explained(error) from None
        self._width = len(names)
        layout = Layout(rate, tuple(Channel(name, "mag", "V") for name in names))
        return Header.in_si(layout, metadata={"device": {"name": f"NI-DAQmx {settings.channels}"}})

    def read(self, timeout_s: float) -> Packet | None:
        self.stopping.wait(_POLL_S)
        try:
            if not (count := self._task.in_stream.avail_samp_per_chan):
                return None
            volts = np.empty((self._width, count))
            count = self._reader.read_many_sample(volts, count, timeout=1.0)
        except self._failure as error:
            raise _explained(error) from None
        return Packet(volts[:, :count].T, lost=None)

    def close(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            with suppress(self._failure):
                task.close()
