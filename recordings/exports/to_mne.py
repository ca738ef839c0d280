"""Describe a recording to MNE-Python."""

from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from isofield.processing.errors import name_some
from isofield.processing.sensors.coils import Sensor, coil_count
from isofield.processing.sensors.layout import MAGNETIC, Channel, Layout
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.header import Annotation, Header
from isofield.recordings.metadata import SubjectDetails
from isofield.recordings.recording import Recording
from isofield.recordings.vendors import kept

# Numbers from the FIF specification.
_POINT, _AXIAL, _PLANAR, _DEVICE_FRAME, _HEAD_FRAME, _EXTRA_POINT = 2000, 5001, 3012, 1, 4, 4
_TYPES = {"ecg": "ecg", "eeg": "eeg", "trigger": "stim", "pulse": "bio"}


def _type(channel: Channel) -> str:
    if channel.kind not in MAGNETIC:
        return _TYPES.get(channel.kind, "misc") if channel.unit in ("V", "") else "misc"
    if channel.unit not in ("T", "T/m"):
        return "misc"
    return "ref_meg" if channel.kind == "ref" else "grad" if channel.unit == "T/m" else "mag"


def _coil_type(channel: Channel, sensor: Sensor) -> int:
    if sensor.coil.startswith("mne:"):
        return int(sensor.coil[4:])
    if channel.unit == "T/m":
        return _PLANAR
    return _AXIAL if sensor.coil.startswith("axial") and coil_count(sensor) == 2 else _POINT


def _describe(described: dict[str, Any], channel: Channel, known: bool) -> None:
    """Write what Isofield knows of a channel over what its vendor said, where the two differ."""
    if (sensor := channel.sensor) is None:
        return
    pose = np.concatenate(
        [sensor.position, sensor.tangent, np.cross(sensor.normal, sensor.tangent), sensor.normal]
    )
    same = known and np.array_equal(
        described["loc"][[0, 1, 2, 9, 10, 11]], pose[[0, 1, 2, 9, 10, 11]]
    )
    if not same:
        described.update(loc=pose, coord_frame=_DEVICE_FRAME)
    if _type(channel) != "misc" and not (known and sensor.coil.startswith("mne:")):
        described["coil_type"] = _coil_type(channel, sensor)


def _projectors(mne: Any, layout: Layout) -> list[Any]:
    def one(name: str, vectors: Array, active: bool) -> Any:
        used = np.flatnonzero(vectors.any(0))
        data = {
            "nrow": len(vectors),
            "ncol": len(used),
            "row_names": None,
            "data": vectors[:, used],
        }
        return mne.Projection(
            data=data | {"col_names": [layout.names[n] for n in used]}, desc=name, active=active
        )

    return [one(p.name, p.vectors, p.active) for p in layout.projectors if p.vectors.any()]


def _is_gradient(layout: Layout) -> bool:
    """Whether the operator is CTF's own, which FIF holds as the channels' gradient order."""
    gradients = layout.gradients
    if gradients is None or layout.operator is None:
        return False
    return bool(np.allclose(layout.operator, gradients.matrix(gradients.order, layout.names)))


def _own_projection(mne: Any, layout: Layout) -> Any | None:
    """Return the operator of a cleaned file as a projector, if it is one."""
    assert layout.operator is not None
    removed = np.eye(len(layout.operator)) - layout.operator
    if not (
        np.allclose(removed, removed.T, atol=1e-9)
        and np.allclose(removed @ removed, removed, atol=1e-9)
    ):
        return None
    rows = np.flatnonzero(np.abs(removed).max(0) > 1e-12)
    sizes, vectors = np.linalg.eigh(removed[np.ix_(rows, rows)])
    data = {"nrow": int((sizes > 0.5).sum()), "ncol": len(rows), "row_names": None}
    data |= {"col_names": [layout.names[row] for row in rows], "data": vectors[:, sizes > 0.5].T}  # type: ignore[dict-item]
    return mne.Projection(data=data, desc="Isofield cleaning", active=True) if len(rows) else None


def _subject(known: SubjectDetails) -> dict[str, Any]:
    first, _, last = known.get("name", "").rpartition(" ")
    found: dict[str, Any] = {"first_name": first, "last_name": last, "his_id": known.get("code")}
    found["sex"] = {"male": 1, "female": 2}.get(known.get("sex", ""))
    with suppress(ValueError):
        found["birthday"] = date.fromisoformat(known.get("born", ""))
    return {key: value for key, value in found.items() if value}


def make_info(mne: Any, header: Header) -> tuple[Any, list[str]]:
    """Return an `mne.Info`, and warnings about what FIF cannot say."""
    layout, metadata, warnings = header.layout, header.metadata, []
    info = mne.create_info(layout.names, layout.sampling_rate_hz, list(map(_type, layout.channels)))
    plain = [dict(described) for described in info["chs"]]
    with info._unlock():  # noqa: SLF001 - MNE has no public way to set these
        if known := len(metadata.get("vendor", {}).get("channels", ())) == len(plain):
            kept.restore(info, metadata["vendor"])
            info["maxshield"] = header.needs_sss
            if lost := metadata["vendor"].get("left_out"):
                warnings.append(f"the source's {', '.join(lost)} are not carried over")
        for described, fresh, channel in zip(info["chs"], plain, layout.channels, strict=True):
            changed = (
                channel.kind == "ecg" and described["kind"] != fresh["kind"]
            ) or channel.unit.endswith("/s")
            described.update(fresh if changed else {})
            _describe(described, channel, known and not changed)
        if layout.placement is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", layout.placement)
        if layout.head_shape is not None and not info["dig"]:
            points = enumerate(layout.head_shape, 1)
            info["dig"] = [
                {"kind": _EXTRA_POINT, "ident": n, "coord_frame": _HEAD_FRAME, "r": r}
                for n, r in points
            ]
        point = mne._fiff._digitization.DigPoint  # noqa: SLF001
        info["dig"] = info["dig"] and [point(p) for p in info["dig"]]
        info["projs"] = _projectors(mne, layout)
        if header.is_cleaned and layout.operator is not None and not _is_gradient(layout):
            if own := _own_projection(mne, layout):
                info["projs"].append(own)
            else:
                warnings.append(
                    "FIF cannot hold this cleaning's operator, so MNE's source models will not "
                    "allow for it"
                )
        info["highpass"] = layout.high_pass_hz or 0.0
        info["lowpass"] = layout.low_pass_hz or layout.sampling_rate_hz / 2
        info["bads"] = [channel.name for channel in layout.channels if channel.bad]
        info["line_freq"] = layout.mains_hz or info["line_freq"]
        device = (metadata.get("device") or {}).get("name", "")
        info["description"] = (
            f"Simulated. {device}" if header.is_simulated else device
        ).strip() or None
        info["subject_info"] = _subject(metadata.get("subject") or {}) or None
        with suppress(KeyError, ValueError):
            started = datetime.fromisoformat(metadata["started"]).astimezone(UTC)
            info["meas_date"] = started if 1902 < started.year < 2038 else None
    if unfit := [c.name for c in layout.channels if c.kind in MAGNETIC and _type(c) == "misc"]:
        warnings.append(f"not in tesla, so written as misc channels: {name_some(unfit)}")
    if own_coils := {
        c.sensor.coil
        for c in layout.channels
        if c.sensor
        and _type(c) != "misc"
        and c.sensor.coil != "point"
        and not c.sensor.coil.startswith("mne:")
    }:
        warnings.append(
            f"FIF has no coil {name_some(sorted(own_coils), 2)}, so the nearest type is "
            "written; define it before fitting sources in MNE"
        )
    return info, warnings


def make_raw(
    mne: Any, recording: Recording, progress: Progress = no_progress
) -> tuple[Any, list[str]]:
    """Return a `Raw` that reads from the open recording. A gap is zeros under BAD_ACQ_SKIP."""
    header, rate = recording.header, recording.sampling_rate_hz
    info, warnings = make_info(mne, header)
    first = int(header.metadata.get("vendor", {}).get("first_sample", 0))

    class Reading(mne.io.BaseRaw):
        def _read_segment_file(
            self, data: Array, rows: Any, _file: int, start: int, stop: int, cals: Array, mult: Any
        ) -> None:
            progress((start - first) / recording.samples)
            block = np.nan_to_num(recording.read(start - first, stop - first))
            data[:] = block[rows] if mult is None else mult @ (block / scales[:, None])[rows]

    scales = np.array([c["cal"] * c["range"] for c in info["chs"]])
    raw = Reading(info, first_samps=(first,), last_samps=(first + recording.samples - 1,))
    skips = (Annotation(a / rate, (b - a) / rate, "BAD_ACQ_SKIP") for a, b in header.gaps)
    if marks := [*header.annotations, *skips]:
        columns = zip(*((a.start_s, a.duration_s, a.text) for a in marks), strict=True)
        names = [[header.layout.names[row] for row in a.channels] for a in marks]
        raw.set_annotations(mne.Annotations(*columns, ch_names=names))
    return raw, warnings
