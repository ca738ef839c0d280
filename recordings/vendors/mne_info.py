"""Turn MNE-Python's description of a recording into a layout."""

from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from isofield.processing.noise.ssp import projection_matrix
from isofield.processing.sensors.array import surrounds_a_head
from isofield.processing.sensors.coils import Sensor
from isofield.processing.sensors.layout import MAGNETIC, MEASURING, Channel, Layout, Projector
from isofield.processing.sensors.poses import SubjectCoil
from isofield.processing.types import Array
from isofield.recordings.metadata import Metadata
from isofield.recordings.storage.band import with_stated_band
from isofield.recordings.vendors.kept import keep

# Numbers from the FIF specification.
_KINDS = {1: "mag", 301: "ref", 2: "eeg", 3: "trigger", 402: "ecg", 201: "mag"}
_UNITS = {112: "T", 201: "T/m", 107: "V"}
_HEAD_FRAME, _EXTRA_POINT, _EEG_POINT, _COIL_POINT = 4, 4, 3, 2
# Neuromag's software labels the smaller loops as the older ones. Their calibration gives them away.
_LARGE_MAGNETOMETERS, _SMALL_MAGNETOMETER = (3022, 3023), 3024
_FEWEST_ON_A_CHEST = 7
"""The smallest array that maps a heart. Fewer sensors lie in a plane wherever they are."""
_FLAT_M = 0.02
"""RMS distance from a plane. A helmet's sensors have twice this or more."""


@cache
def _coil_definitions() -> dict[int, Array]:
    """Return each coil type's most accurate [points, 7]: weight, position, normal."""
    text = resources.files("mne").joinpath("data/coil_def.dat").read_text(encoding="utf-8")
    lines = iter(line for line in text.splitlines() if line.strip() and not line.startswith("#"))
    best: dict[int, tuple[int, Array]] = {}
    for heading in lines:
        coil_type, accuracy, count = map(int, heading.split()[1:4])
        points = np.array([next(lines).split() for _ in range(count)], float)
        if accuracy >= best.get(coil_type, (0,))[0]:
            best[coil_type] = accuracy, points
    return {coil_type: points for coil_type, (_, points) in best.items()}


def sensor_of(description: dict[str, Any], cells: dict[bytes, str]) -> Sensor | None:
    """Return the sensor of one of MNE's channels. `cells` gathers the cells' names by place."""
    coil_type = int(description["coil_type"]) & 0xFFFF  # CTF keeps its compensation grade above
    if coil_type in _LARGE_MAGNETOMETERS and description["cal"] > 3e-11:
        coil_type = _SMALL_MAGNETOMETER
    definition, pose = _coil_definitions().get(coil_type), np.array(description["loc"][:12], float)
    if definition is None or not np.isfinite(pose).all() or not pose[9:].any():
        return None
    position, axes = pose[:3], pose[3:].reshape(3, 3)
    cell = cells.setdefault(position.round(4).tobytes(), description["ch_name"])
    points, normals = position + definition[:, 1:4] @ axes, definition[:, 4:] @ axes
    return Sensor(
        position, axes[2], axes[0], points, normals, definition[:, 0], f"mne:{coil_type}", cell
    )


def _channel(description: dict[str, Any], bad: bool, cells: dict[bytes, str]) -> Channel:
    kind = _KINDS.get(int(description["kind"]), "misc")
    unit = _UNITS.get(int(description["unit"]), "")
    sensor = sensor_of(description, cells) if kind in MAGNETIC else None
    if kind == "mag" and (unit == "T/m" or (sensor and sensor.is_gradiometer)):
        kind = "grad"
    return Channel(description["ch_name"], kind, "" if kind == "trigger" else unit, bad, sensor)


def _spread(matrix: dict[str, Any], names: list[str]) -> Array:
    """Return a named matrix with one column for each channel."""
    full = np.zeros((len(matrix["data"]), len(names)))
    for name, column in zip(matrix["col_names"], np.asarray(matrix["data"]).T, strict=True):
        if name in names:
            full[:, names.index(name)] = column
    return full


def _compensation(info: Any) -> Array | None:
    """Return the matrix of a CTF system's synthetic gradiometers, if the data are through it."""
    names = info["ch_names"]
    for stored in info["comps"]:
        if info.compensation_grade and stored["kind"] == info.compensation_grade:
            matrix = np.eye(len(names))
            for name, row in zip(
                stored["data"]["row_names"], _spread(stored["data"], names), strict=True
            ):
                if name in names:
                    matrix[names.index(name)] -= row
            return matrix
    return None


def _head_coils(info: Any) -> tuple[SubjectCoil, ...]:
    """A coil that was not digitised can still be followed, so it gets the origin for its place."""
    measured = info["hpi_meas"][-1].get("hpi_coils", []) if info["hpi_meas"] else []
    places = {
        point["ident"]: np.array(point["r"], float)
        for point in info["dig"] or []
        if (point["kind"], point["coord_frame"]) == (_COIL_POINT, _HEAD_FRAME)
    }
    return tuple(
        SubjectCoil(f"HPI{number}", float(hz), places.get(number, np.zeros(3)))
        for number, hz in sorted((c.get("number", 0), c.get("coil_freq") or 0) for c in measured)
        if hz > 0
    )


def body_under(channels: Sequence[Channel], placement: Array | None) -> str:
    """Return `head` for a vendor's array, unless it is flat and nobody placed a head under it."""
    positions = np.array([c.sensor.position for c in channels if c.sensor and c.kind in MEASURING])
    if not len(positions):
        return "chest"
    if placement is not None or len(positions) < _FEWEST_ON_A_CHEST:
        return "head"
    thickness = np.linalg.svd(positions - positions.mean(0))[1][-1] / np.sqrt(len(positions))
    return "chest" if thickness < _FLAT_M and not surrounds_a_head(positions) else "head"


def layout_from_info(info: Any) -> tuple[Layout, list[str]]:
    """Return the layout of an `mne.Info`, and warnings."""
    cells: dict[bytes, str] = {}
    channels = tuple(_channel(c, c["ch_name"] in info["bads"], cells) for c in info["chs"])
    measuring = [channel for channel in channels if channel.kind in MEASURING]
    warnings = []
    if 0 < (unplaced := sum(c.sensor is None for c in measuring)) < len(measuring):
        warnings.append(f"{unplaced} channels have no position or coil type")

    scalp = [
        point["r"]
        for kind in (_EXTRA_POINT, _EEG_POINT)
        for point in info["dig"] or []
        if point["kind"] == kind and point["coord_frame"] == _HEAD_FRAME
    ]
    extra = sum(point["kind"] == _EXTRA_POINT for point in info["dig"] or [])
    placement = None if info["dev_head_t"] is None else np.array(info["dev_head_t"]["trans"], float)
    if placement is not None and np.array_equal(placement, np.eye(4)) and not info["dig"]:
        placement = None  # what many writers put where nothing was measured
    projectors = tuple(
        Projector(p["desc"], _spread(p["data"], info["ch_names"]), bool(p["active"]))
        for p in info["projs"]
    )
    layout = Layout(
        float(info["sfreq"]),
        channels,
        body=body_under(channels, placement),
        placement=placement,
        head_shape=np.array(scalp[:extra] if extra >= 10 else scalp, float) if scalp else None,
        projectors=projectors,
        operator=_compensation(info),
        subject_coils=_head_coils(info),
    )
    layout = with_stated_band(layout, info["highpass"], info["lowpass"])
    if active := [projector for projector in projectors if projector.active]:
        layout = layout.after(projection_matrix(active, layout))
    return layout, warnings


def metadata_from_info(info: Any) -> Metadata:
    metadata: Metadata = {"vendor": keep(info)}
    if info["meas_date"] is not None:
        metadata["started"] = info["meas_date"].isoformat(timespec="seconds")
    if known := info["subject_info"]:
        names = (known.get(f"{part}_name") for part in ("first", "middle", "last"))
        metadata["subject"] = {
            "name": " ".join(filter(None, names)),
            "code": str(known.get("his_id") or known.get("id") or ""),
            "born": str(known.get("birthday") or ""),
            "sex": {1: "male", 2: "female"}.get(known.get("sex"), ""),
        }
    if info["description"]:
        metadata["device"] = {"name": str(info["description"])}
        if info["description"].startswith("Simulated."):
            metadata["simulated"] = True
    return metadata
