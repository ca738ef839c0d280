"""A set-up: a device, with the names, gains and geometry of its channels."""

import re
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from isofield.devices.acquisition import Acquisition
from isofield.devices.drivers.coil_output import CoilOutput
from isofield.devices.registry import DEVICES, make_device, parse_device
from isofield.processing.calibration.applying import calibrated, moved_since
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import MAGNETIC
from isofield.processing.sensors.units import parse_unit
from isofield.processing.settings import make_settings
from isofield.recordings.channels import kind_from_name
from isofield.recordings.completion import complete, load_geometry
from isofield.recordings.disk.home import (
    named_file,
    private_folder,
    read_json,
    saved_names,
    write_json,
)
from isofield.recordings.disk.output import note_inputs, whole_file
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.saved.calibrations import current_calibration, history_of
from isofield.recordings.tables.arrays import saved_arrays, table_named

SETUP_VERSION = 1
EVERY_CHANNEL = "*"


@dataclass(frozen=True)
class Setup:
    """`settings` are the device's own, and `options` say what it does not.

    `names` and `gains` go by the device's channel names. A gain is the tesla that one volt, or one
    count, stands for. The gain of `*` holds for every magnetic channel that is not yet in tesla.
    `array` names whose calibrations it uses, if not after the device. `spare` channels are wired to
    no sensor. `coils` are the settings of a `CoilOutput`, and `name` is what it was saved as.
    """

    device: str
    settings: dict[str, Any] = field(default_factory=dict)
    options: ImportOptions = field(default_factory=ImportOptions)
    names: dict[str, str] = field(default_factory=dict)
    gains: dict[str, float] = field(default_factory=dict)
    array: str = ""
    spare: tuple[str, ...] = ()
    coils: dict[str, Any] = field(default_factory=dict)
    name: str = ""

    @classmethod
    def from_spec(cls, spec: str, options: ImportOptions) -> "Setup":
        name, settings = parse_device(spec)
        if options.rate_hz and any(f.name == "rate" for f in fields(DEVICES[name].Settings)):
            settings.setdefault("rate", str(options.rate_hz))
        return cls(name, settings, options)

    @property
    def array_name(self) -> str:
        """Unless stated: its saved array's, its own if that has calibrations, or the device's."""
        if self.array:
            return self.array
        if self.device != "sim" and self.options.geometry in saved_arrays():
            return str(self.options.geometry)
        if self.name and history_of(self.name):
            return self.name
        return make_device(self.device, self.settings).array or self.name

    @property
    def coil_output(self) -> CoilOutput | None:
        try:
            # A set-up may name its coils and leave the driving to the operator.
            is_driven = self.coils.keys() - {"sources"}
            return make_settings(CoilOutput, self.coils) if is_driven else None
        except IsofieldError as error:
            raise error.about("the coils' output") from None

    @property
    def tables(self) -> dict[str, str]:
        """The geometry tables that it names, by the ending of its own copy of each."""
        named = {
            ".sensors": self.options.geometry,
            ".simulated": self.settings.get("array") if self.device == "sim" else None,
            ".coils": self.coils.get("sources"),
        }
        return {ending: str(table) for ending, table in named.items() if table}

    def with_tables(self, tables: Mapping[str, str]) -> "Setup":
        simulated = {"array": tables[".simulated"]} if ".simulated" in tables else {}
        coils = {"sources": tables[".coils"]} if ".coils" in tables else {}
        return replace(
            self,
            options=replace(self.options, geometry=tables.get(".sensors", self.options.geometry)),
            settings=self.settings | simulated,
            coils=self.coils | coils,
        )

    def acquisition(self) -> Acquisition:
        """Return the acquisition loop, not yet started."""
        device = make_device(self.device, self.settings)
        named = (*self.settings.values(), self.options.geometry)  # read later, on another thread
        note_inputs(*(Path(name) for name in named if name and isinstance(name, str)))

        def completed(header: Header) -> Header:
            header, warnings = self.completed(header, device.title)
            device.warnings += warnings
            return header

        return Acquisition(device, completed)

    def completed(self, header: Header, title: str) -> tuple[Header, list[str]]:
        """Return a device's header with names, geometry, gains and calibration, and warnings."""
        header, warnings = complete(
            self._renamed(header, title), replace(self.options, unit=None), title
        )
        header, more = complete(self._scaled(header), ImportOptions(unit=self.options.unit), title)
        warnings += [] if self.gains else more
        if not (array := self.array_name):
            return header, warnings
        header = header.with_metadata(
            device={"name": title, **header.metadata.get("device", {}), "array": array}
        )
        try:
            if calibration := current_calibration(array):
                layout, factors = calibrated(header.layout, calibration)
                warnings += calibration.warnings
                if moved := moved_since(header.layout, calibration):
                    warnings.append(
                        f"{name_some(moved)} was moved in the geometry since it was calibrated, "
                        "and the measured pose is still used; calibrate again"
                    )
                header = replace(header, layout=layout, scale=header.scale * factors)
        except IsofieldError as error:  # a recording without its calibration is better than none
            warnings.append(f"not calibrated: {error}")
        return header, warnings

    def _renamed(self, header: Header, title: str) -> Header:
        layout = header.layout
        if unknown := sorted({*self.names, *self.gains} - {*layout.names, EVERY_CHANNEL}):
            raise IsofieldError(
                f"{title}: the set-up names the channel {name_some(unknown)}, "
                f"but the device has {name_some(layout.names, 8)}"
            )
        names = [self.names.get(name, name) for name in layout.names]
        if len({name.casefold() for name in names}) < len(names):
            raise IsofieldError(f"{title}: the set-up gives two channels the same name")
        channels = tuple(
            replace(c, name=name, kind=kind_from_name(name) or c.kind) if name != c.name else c
            for c, name in zip(layout.channels, names, strict=True)
        )
        channels = tuple(
            replace(new, kind="misc", sensor=None) if old in self.spare else new
            for old, new in zip(layout.names, channels, strict=True)
        )
        return replace(header, layout=replace(layout, channels=channels))

    def _scaled(self, header: Header) -> Header:
        gains = {self.names.get(name, name): gain for name, gain in self.gains.items()}
        stated = parse_unit(self.options.unit or "T")
        unit = stated[0] if stated and stated[0].startswith("T") else "T"
        channels, scale = list(header.layout.channels), header.scale.copy()
        for row, channel in enumerate(channels):
            in_tesla = channel.unit.startswith("T")
            general = (
                gains.get(EVERY_CHANNEL) if channel.kind in MAGNETIC and not in_tesla else None
            )
            if (gain := gains.get(channel.name, general)) is not None:
                if not (np.isfinite(gain) and gain):
                    raise IsofieldError(
                        f"the gain of {channel.name} must be a number other than zero"
                    )
                scale[row] *= gain
                if channel.kind in (*MAGNETIC, "misc") and not in_tesla:
                    channels[row] = replace(
                        channel, unit=unit, kind="mag" if channel.kind == "misc" else channel.kind
                    )
        return replace(header, scale=scale, layout=replace(header.layout, channels=tuple(channels)))


def _path(name: str) -> Path:
    return named_file("setups", name)


def saved_setups() -> list[str]:
    return saved_names("setups")


def save_setup(name: str, setup: Setup) -> None:
    """Save a set-up with its own copies of its tables, which may move or change."""
    path, copies = _path(name), {}
    device_array = make_device(setup.device, setup.settings).array
    _ = setup.coil_output  # refuses bad settings
    for ending, table in setup.tables.items():
        load_geometry(table, setup.options.axes if ending == ".sensors" else "LSA")
    private_folder(path.parent)
    for ending, table in setup.tables.items():
        if table_named(table).is_file():
            with whole_file(path.with_suffix(ending)) as partial:
                shutil.copyfile(table_named(table), partial)
            copies[ending] = path.with_suffix(ending).name
    # A name that came from a table, or from the set-up's old name, must outlive it.
    is_borrowed = setup.array_name not in (device_array, name) or ".simulated" in copies
    stored = replace(setup, array=setup.array_name if is_borrowed else setup.array, name=name)
    write_json(path, "isofield-setup", SETUP_VERSION, asdict(stored.with_tables(copies)))


def load_setup(name: str) -> Setup:
    """Return a saved set-up, by its name or by the path of its file."""
    path = Path(name) if name.endswith(".json") else _path(name)
    if not path.is_file():
        raise IsofieldError(
            f"no set-up is called '{name}'; saved are: {', '.join(saved_setups()) or 'none'}"
        )
    content = read_json(path, "isofield-setup", SETUP_VERSION)
    try:
        options = ImportOptions(**content["options"] | {"ecg": tuple(content["options"]["ecg"])})
        gains = {channel: float(gain) for channel, gain in content["gains"].items()}
        setup = Setup(
            content["device"],
            dict(content["settings"]),
            options,
            dict(content["names"]),
            gains,
            str(content.get("array", "")),
            tuple(map(str, content.get("spare", ()))),
            dict(content.get("coils", {})),
            path.stem,
        )
        own = {ending: path.parent / table for ending, table in setup.tables.items()}
        setup = setup.with_tables({end: str(file) for end, file in own.items() if file.is_file()})
        make_device(setup.device, setup.settings)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise IsofieldError(f"{path}: the set-up is damaged: {error}") from None
    return setup


def delete_setup(name: str) -> None:
    if name not in saved_setups():
        raise IsofieldError(f"no set-up is called '{name}'")
    for suffix in (".json", ".sensors", ".simulated", ".coils"):
        _path(name).with_suffix(suffix).unlink(missing_ok=True)


def _pairs(text: str | None, option: str) -> dict[str, str]:
    parts = [part.rpartition("=") for part in (text or "").split(",") if part]
    if option == "--rename" and not all(key and value for key, _, value in parts):
        raise IsofieldError(f"--rename takes CHANNEL=NAME pairs, not '{text}'")
    return {key or EVERY_CHANNEL: value for key, _, value in parts}


def _coil_settings(text: str) -> dict[str, str]:
    """Read `OUTPUT,key=value,…`."""
    output, *pairs = re.split(r"(?:^|,)(\w+)=", text)
    return ({"output": output} if output else {}) | dict(zip(pairs[::2], pairs[1::2], strict=True))


def choose_setup(
    device: str | None,
    saved: str | Setup | None,
    options: ImportOptions,
    *,
    array: str | None = None,
    gain: str | None = None,
    rename: str | None = None,
    coils: str | None = None,
) -> Setup:
    """Return the set-up that a command's options describe. They override those of a saved one."""
    if device:
        setup = Setup.from_spec(device, options)
    else:
        setup = saved if isinstance(saved, Setup) else load_setup(saved or "")
        usual = asdict(ImportOptions())
        given = {name: value for name, value in asdict(options).items() if value != usual[name]}
        setup = replace(setup, options=replace(setup.options, **given))
    try:
        gains = {name: float(value) for name, value in _pairs(gain, "--gain").items()}
    except ValueError:
        raise IsofieldError(f"--gain takes numbers, not '{gain}'") from None
    return replace(
        setup,
        array=array or setup.array,
        names=setup.names | _pairs(rename, "--rename"),
        gains=setup.gains | gains,
        coils=setup.coils | _coil_settings(coils or ""),
    )
