"""Complete a header with what the user knows: ECG channels, geometry, unit and mains."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.array import surrounds_a_head
from isofield.processing.sensors.coils import make_sensor
from isofield.processing.sensors.layout import MAGNETIC, MEASURING, Channel, Layout
from isofield.processing.sensors.presets import preset_layout, preset_titles
from isofield.processing.sensors.units import parse_unit
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.arrays import saved_arrays, table_named
from isofield.recordings.tables.columns import parse_heading
from isofield.recordings.tables.geometry import read_geometry


def complete(header: Header, options: ImportOptions, source: str) -> tuple[Header, list[str]]:
    """Return the completed header and warnings. `source` names the file or device in errors."""
    layout, warnings = _with_ecg(header.layout, options.ecg, source), list[str]()
    if options.geometry:
        layout, warnings = _with_geometry(layout, options, source)
    if options.mains_hz:
        layout = replace(layout, mains_hz=options.mains_hz)
    header = replace(header, layout=layout)
    if options.averaged:
        header = header.with_metadata(averaged_beat=True)
    if header.needs_sss:
        warnings.append(
            "it was recorded with active shielding, which distorts the field until the step sss "
            "or tsss has run"
        )
    if options.unit:
        header = _with_unit(header, options.unit, warnings)
    channels = tuple(_reading_its_unit(channel, source) for channel in header.layout.channels)
    return replace(header, layout=replace(header.layout, channels=channels)), warnings


def _with_ecg(layout: Layout, names: tuple[str, ...], source: str) -> Layout:
    channels = list(layout.channels)
    places = {name.casefold(): row for row, name in enumerate(layout.names)}
    for name in names:
        row = places.get(name.strip().casefold(), places.get(parse_heading(name).name.casefold()))
        if row is None:
            known = name_some(layout.names, 8)
            raise IsofieldError(f"{source}: no channel is called '{name}'; it has {known}")
        channels[row] = replace(channels[row], kind="ecg", sensor=None)
    return replace(layout, channels=tuple(channels))


def load_geometry(name: str, axes: str = "LSA") -> tuple[Layout, list[str]]:
    """Return a preset, a saved array or a geometry table as a layout at 1 kHz, and warnings."""
    path = table_named(name)
    if not path.is_file():
        if name.lower() in preset_titles():
            return preset_layout(name), []
        presets = ", ".join([*preset_titles(), *saved_arrays()])
        raise IsofieldError(f"{name}: no such geometry table, and none of the presets {presets}")
    channels, warnings = read_geometry(path, axes)
    positions = np.array([c.sensor.position for c in channels if c.sensor and c.kind != "ref"])
    body = "head" if len(positions) and surrounds_a_head(positions) else "chest"
    return Layout(1000.0, tuple(channels), body), warnings


def geometry_header(name: str, axes: str = "LSA") -> tuple[Header, list[str]]:
    """Return the header of an array that is known only by its geometry, and warnings."""
    layout, warnings = load_geometry(name, axes)
    channels = tuple(
        replace(c, kind=c.kind or ("grad" if c.sensor and c.sensor.is_gradiometer else "mag"))
        for c in layout.channels
    )
    return Header.in_si(replace(layout, channels=channels)), warnings


def _stem(name: str) -> str:
    return re.split(r"\d", name.casefold(), maxsplit=1)[0]


def _with_geometry(layout: Layout, options: ImportOptions, source: str) -> tuple[Layout, list[str]]:
    assert options.geometry
    geometry, warnings = load_geometry(options.geometry, options.axes)
    table = Path(options.geometry).name
    listed = {channel.name.casefold(): channel for channel in geometry.channels}
    magnetic = [layout.channels[row] for row in layout.pick(MAGNETIC, bad=True)]
    names = {name.casefold() for name in layout.names}
    is_preset = not table_named(options.geometry).is_file()
    # Presets share names such as C1, so a part of one proves nothing.
    if not (names >= listed.keys() if is_preset else names & listed.keys()):
        nameless = is_preset or all(c.name.isdigit() for c in magnetic)
        if not nameless or len(magnetic) != len(listed):
            raise IsofieldError(
                f"{source}: its {len(magnetic)} magnetic channels "
                f"({name_some(c.name for c in magnetic)}) do not match the {len(listed)} sensors "
                f"of {table} ({name_some(geometry.names)})"
            )
        listed = {c.name.casefold(): s for c, s in zip(magnetic, geometry.channels, strict=True)}
        warnings.append(f"the channels were matched to {table} in order, since the names differ")

    unlisted = [c for c in magnetic if c.name.casefold() not in listed and c.kind in MEASURING]
    stems = {_stem(name) for name in listed}
    if lost := [c.name for c in unlisted if not c.bad and (c.unit or _stem(c.name) in stems)]:
        raise IsofieldError(f"{source}: {table} has no sensor for channel {name_some(lost)}")
    if unused := [c.name for key, c in listed.items() if key not in names]:
        if strays := [c.name for c in unlisted if not c.bad]:
            raise IsofieldError(
                f"{source}: {table} has no sensor for channel {name_some(strays)}, "
                f"and lists {name_some(unused)} instead"
            )
        warnings.append(f"{table} lists sensors that were not recorded: {name_some(unused)}")
    if unlisted:
        warnings.append(f"not in {table}, so left out: {name_some(c.name for c in unlisted)}")

    def placed(channel: Channel) -> Channel:
        row = listed.get(channel.name.casefold())
        if row is None or channel.kind == "ecg":
            return replace(channel, kind="misc", sensor=None) if channel in unlisted else channel
        usual = "grad" if row.sensor and row.sensor.is_gradiometer else "mag"
        kind = row.kind or ("ref" if channel.kind == "ref" else usual)
        return replace(channel, kind=kind, sensor=row.sensor)

    channels = tuple(map(placed, layout.channels))
    return replace(
        layout, channels=channels, body=geometry.body, placement=geometry.placement
    ), warnings


def _with_unit(header: Header, text: str, warnings: list[str]) -> Header:
    unit, factor = parse_unit(text) or ("", 1.0)
    channels, scale = list(header.layout.channels), header.scale.copy()
    magnetic = header.layout.pick(MAGNETIC, bad=True)
    unknown = [row for row in magnetic if not channels[row].unit]
    for row in unknown:
        channels[row] = replace(channels[row], unit=unit)
        scale[row] *= factor
    stated = [(channels[row].unit, scale[row]) for row in magnetic]
    if not unknown and any(pair != (unit, factor) for pair in stated):
        warnings.append(f"the file's own units were used, not {text}")
    return replace(header, layout=replace(header.layout, channels=tuple(channels)), scale=scale)


def _reading_its_unit(channel: Channel, source: str) -> Channel:
    """Make a described gradiometer read T or T/m, whichever its samples are in."""
    old = channel.sensor
    if old is None or old.coil.startswith("mne:"):
        return channel
    per_metre = channel.unit.startswith("T/m")
    if not (per_metre or old.is_gradiometer):
        return channel
    try:
        sensor = make_sensor(
            old.position,
            old.normal,
            old.coil,
            tangent=old.tangent,
            cell=old.cell,
            per_metre=per_metre,
        )
    except IsofieldError as error:
        raise IsofieldError(f"{source}, channel {channel.name}: {error}") from None
    return (
        channel
        if np.isclose(sensor.weights[0], old.weights[0])
        else replace(channel, sensor=sensor)
    )
