"""What a running device is doing, in words."""

from isofield.devices.acquisition import Acquisition, State
from isofield.figures.descriptions import describe_array
from isofield.figures.text import sentence

_SILENT = State.STALLED, State.RECONNECTING


def device_state(acquisition: Acquisition) -> tuple[str, str]:
    """Return some lines, and the theme's role for them if they are good or bad news."""
    state, header, device = acquisition.state, acquisition.header, acquisition.device
    if device.activity or state is State.CONNECTING or header is None:
        return device.activity or "Connecting…", ""
    if state in _SILENT:
        return f"{state.value}: {acquisition.message}.", "danger"
    rate = header.layout.sampling_rate_hz
    lost = f"; {acquisition.lost / rate:.2f} s lost" if acquisition.lost else ""
    lines = [
        describe_array(header.array, header.layout.calibration),
        f"{len(header.scale)} channels at {rate:g} Hz{lost}",
        *map(sentence, device.warnings),
    ]
    return "\n".join(lines), "warning" if lost or device.warnings else "good"


def device_notice(acquisition: Acquisition, is_recording: bool) -> str:
    """Return what takes the verdict's place while no samples come, or else nothing."""
    text, role = device_state(acquisition)
    if role == "danger" and is_recording:
        return f"{text} The recording goes on, with a gap, when samples return."
    return text if role in ("", "danger") else ""
