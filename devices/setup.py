"""A device together with what its channels are."""

from dataclasses import dataclass, field, fields
from typing import Any

from isofield.devices.acquisition import Acquisition
from isofield.devices.registry import DEVICES, make_device, parse_device
from isofield.recordings.completion import complete
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions


@dataclass(frozen=True)
class Setup:
    """`settings` are the device's own, and `options` say what it does not."""

    device: str
    settings: dict[str, Any] = field(default_factory=dict)
    options: ImportOptions = field(default_factory=ImportOptions)

    @classmethod
    def from_spec(cls, spec: str, options: ImportOptions) -> "Setup":
        name, settings = parse_device(spec)
        if options.rate_hz and any(f.name == "rate" for f in fields(DEVICES[name].Settings)):
            settings.setdefault("rate", str(options.rate_hz))
        return cls(name, settings, options)

    def acquisition(self) -> Acquisition:
        """Return the acquisition loop, not yet started."""
        device = make_device(self.device, self.settings)

        def completed(header: Header) -> Header:
            header, warnings = complete(header, self.options, device.title)
            device.warnings += warnings
            return header

        return Acquisition(device, completed)
