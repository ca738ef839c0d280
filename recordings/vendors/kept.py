"""Keep as JSON what only an export needs of a vendor's header."""

from typing import Any

import numpy as np
import scipy

_CHANNEL_KEYS = ("kind", "coil_type", "unit", "unit_mul", "coord_frame", "cal", "range", "logno")
_NUMBERS = ("highpass", "lowpass", "line_freq")
_TRANSFORMS = ("dev_head_t", "dev_ctf_t", "ctf_head_t")
_RECORDS = ("proc_history", "hpi_results", "hpi_meas", "hpi_subsystem", "gantry_angle")
"""MaxFilter's history, from which MNE knows the data's rank, and the head-position results."""
_NOT_KEPT = ("date", "experimenter", "block_id", "parent_block_id", "parent_file_id", "epoch")
"""Within those records: who, when and on which computer, and the coils' own raw samples."""
_LEFT_OUT = {
    "acq_pars": "acquisition settings",
    "acq_stim": "stimulus settings",
    "experimenter": "operator details",
    "proj_name": "project details",
    "device_info": "device details",
    "helium_info": "helium readings",
}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return int(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _packed(value: Any) -> Any:
    """As `_plain`, but so that `_unpacked` can tell arrays from lists."""
    if isinstance(value, dict):
        return {key: _packed(inner) for key, inner in value.items() if key not in _NOT_KEPT}
    if isinstance(value, list | tuple):
        return [_packed(inner) for inner in value]
    if scipy.sparse.issparse(value):
        cells = value.tocoo()
        return {"sparse": _plain([cells.data, cells.row, cells.col]), "shape": _plain(cells.shape)}
    if isinstance(value, np.ndarray):
        return {"array": _plain(value), "type": value.dtype.name}
    return _plain(value)


def _unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(inner) for inner in value]
    if not isinstance(value, dict):
        return value
    if "sparse" in value:
        data, rows, columns = value["sparse"]
        return scipy.sparse.csc_array((data, (rows, columns)), tuple(value["shape"]))
    if "array" in value:
        return np.array(value["array"], value["type"])
    return {key: _unpacked(inner) for key, inner in value.items()}


def keep(info: Any) -> dict[str, Any]:
    """Nothing here names a person, a date or a file."""
    kept = {
        "channels": [[*(c[key] for key in _CHANNEL_KEYS), c["loc"]] for c in info["chs"]],
        "points": [[p["kind"], p["ident"], p["coord_frame"], p["r"]] for p in info["dig"] or []],
        "compensations": list(info["comps"]),
        **{key: info[key] for key in _NUMBERS},
        **{key: info[key] and dict(info[key]) for key in _TRANSFORMS},
        "records": {key: _packed(info[key]) for key in _RECORDS if info.get(key)},
        "active_shielding": bool(info.get("maxshield")),
        "left_out": [title for key, title in _LEFT_OUT.items() if info.get(key)],
    }
    return dict(_plain(kept))


def restore(info: Any, kept: dict[str, Any]) -> None:
    """Put it all back into an unlocked `mne.Info` with the same channels."""
    import mne

    for channel, (*values, loc) in zip(info["chs"], kept["channels"], strict=True):
        channel.update(zip(_CHANNEL_KEYS, values, strict=True), loc=np.array(loc, float))
    points = [
        {"kind": kind, "ident": ident, "coord_frame": frame, "r": np.array(place, float)}
        for kind, ident, frame, place in kept["points"]
    ]
    info["dig"] = points or None
    info["comps"] = [
        {
            **one,
            **{key: np.array(one[key], np.float32) for key in ("rowcals", "colcals")},
            "data": {**one["data"], "data": np.array(one["data"]["data"], float)},
        }
        for one in kept["compensations"]
    ]
    for key in _NUMBERS:
        info[key] = kept[key]
    for key, records in kept.get("records", {}).items():
        info[key] = _unpacked(records)
    for result in info["hpi_results"]:
        if one := result.get("coord_trans"):
            result["coord_trans"] = mne.Transform(one["from"], one["to"], one["trans"])
    for key in _TRANSFORMS:
        if one := kept[key]:
            info[key] = mne.Transform(one["from"], one["to"], np.array(one["trans"]))
