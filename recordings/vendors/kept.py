"""Keep as JSON what only an export needs of a vendor's header."""

from typing import Any

import numpy as np

_CHANNEL_KEYS = ("kind", "coil_type", "unit", "unit_mul", "coord_frame", "cal", "range", "logno")
_NUMBERS = ("highpass", "lowpass", "line_freq")
_TRANSFORMS = ("dev_head_t", "dev_ctf_t", "ctf_head_t")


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


def keep(info: Any) -> dict[str, Any]:
    """Return numbers only: nothing here names a person, a date or a file."""
    kept = {
        "channels": [[*(c[key] for key in _CHANNEL_KEYS), c["loc"]] for c in info["chs"]],
        "points": [[p["kind"], p["ident"], p["coord_frame"], p["r"]] for p in info["dig"] or []],
        "compensations": list(info["comps"]),
        **{key: info[key] for key in _NUMBERS},
        **{key: info[key] and dict(info[key]) for key in _TRANSFORMS},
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
    for key in _TRANSFORMS:
        if one := kept[key]:
            info[key] = mne.Transform(one["from"], one["to"], np.array(one["trans"]))
