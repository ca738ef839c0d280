"""The devices by name. A new device is one new file and one line here."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from isofield.devices.drivers.fieldtrip import FieldTrip
from isofield.devices.drivers.lsl.device import Lsl
from isofield.devices.drivers.nidaq import Nidaq
from isofield.devices.drivers.quspin import Quspin
from isofield.devices.drivers.serial_lines import SerialLines
from isofield.devices.protocol import Device
from isofield.devices.replay import Replay
from isofield.devices.simulator.device import Simulator
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings

DEVICES: dict[str, type[Device]] = {
    device.name: device
    for device in (
        Simulator,
        Replay,
        Lsl,
        FieldTrip,
        SerialLines,
        Quspin,
        Nidaq,
    )
}


def _kind(name: str) -> type[Device]:
    if name.lower() not in DEVICES:
        raise IsofieldError(f"no device is called '{name}'; the devices are {', '.join(DEVICES)}")
    return DEVICES[name.lower()]


def make_device(name: str, settings: Mapping[str, Any]) -> Device:
    kind = _kind(name)
    try:
        return kind(make_settings(kind.Settings, settings))
    except IsofieldError as error:
        raise IsofieldError(f"device {kind.name}: {error}") from None


def parse_device(spec: str) -> tuple[str, dict[str, str]]:
    """Read `NAME:TARGET,key=value,…` into a device's name and settings."""
    name, _, rest = spec.partition(":")
    kind = _kind(name)
    target, *pairs = re.split(r"(?:^|,)(\w+)=", rest)
    settings = dict(zip(pairs[::2], pairs[1::2], strict=True))
    return kind.name, ({fields(kind.Settings)[0].name: target} if target else {}) | settings
