"""What an LSL stream says of itself, live or in an XDF file."""

import re
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.types import Array
from isofield.recordings.channels import guess_channels
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.storage.band import with_stated_band
from isofield.recordings.vendors.mne_info import body_under, sensor_of

_KINDS = {"mag": "mag", "megmag": "mag", "grad": "grad", "ref_meg": "ref", "ref": "ref"}
_KINDS |= {"ecg": "ecg", "ekg": "ecg", "eeg": "eeg", "ppg": "pulse", "pulse": "pulse"}
_KINDS |= dict.fromkeys(("stim", "trigger", "trig", "markers"), "trigger")
_KINDS |= dict.fromkeys(("misc", "eog", "emg", "aux", "resp", "bio"), "misc")
_SI_UNITS = {"mag": "T", "ref": "T", "grad": "T/m", "ecg": "V", "eeg": "V"}
_POSE = tuple(f"{vector}{axis}" for vector in ("R0", "Ex", "Ey", "Ez") for axis in "xyz")
"""The entries of mne-lsl's `loc`: the position, and the coil's three axes."""
_MARKER_TYPES = re.compile(r"markers?|events?|annotations?|triggers?|stim", re.IGNORECASE)
_HELD_S = 0.05
"""A value that is repeated sooner is one pulse on a sampled line, and not a second marker."""


def carries_markers(stream_type: str) -> bool:
    return bool(_MARKER_TYPES.fullmatch(stream_type.strip()))


def parse_description(text: str) -> ElementTree.Element:
    """Return a stream's XML. LSL lets control characters through, which XML forbids."""
    return ElementTree.fromstring(re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]|&#[0-2]?\d;", " ", text))


def _text(node: ElementTree.Element, key: str) -> str:
    return (node.findtext(key) or "").strip()


def _number(node: ElementTree.Element, key: str) -> float:
    try:
        return float(_text(node, key))
    except ValueError:
        return np.nan


def _channel_nodes(info: ElementTree.Element) -> list[ElementTree.Element]:
    count, listed = int(_text(info, "channel_count")), info.findall("desc/channels/channel")
    return [listed[n] if n < len(listed) else ElementTree.Element("channel") for n in range(count)]


def stream_layout(
    info: ElementTree.Element, rate_hz: float, options: ImportOptions
) -> tuple[Layout, Array, list[str]]:
    """Return the layout, each channel's scale to SI, and warnings."""
    nodes, stream_type = _channel_nodes(info), _text(info, "type").lower()
    names = unique_names([_text(node, "label") or str(n) for n, node in enumerate(nodes, 1)])
    units = [_text(node, "unit") for node in nodes]
    # mne-lsl gives the unit as a power of ten of the SI unit that the channel's type implies.
    powers = [int(unit) if re.fullmatch(r"-?\d{1,2}", unit) else None for unit in units]
    texts = [unit if power is None else "" for unit, power in zip(units, powers, strict=True)]
    guessed, scale = guess_channels(names, texts, options)
    channels, cells, is_compensated = [], dict[bytes, str](), False
    for row, (channel, node) in enumerate(zip(guessed, nodes, strict=True)):
        stated = _text(node, "type").lower() or stream_type
        is_evident = channel.kind != "mag" or channel.unit.startswith("T")
        kind = channel.kind
        if stated != stream_type or not is_evident:
            kind = _KINDS.get(stated, kind)
        unit, sensor = channel.unit, None
        if (power := powers[row]) is not None and stated in _KINDS and kind in _SI_UNITS:
            unit, scale[row] = _SI_UNITS[kind], 10.0**power
        if kind in MAGNETIC and np.isfinite(coil_type := _number(node, "coil_type")):
            pose = [_number(node, f"loc/{key}") for key in _POSE]
            described = {"ch_name": channel.name, "coil_type": coil_type, "loc": pose}
            sensor = sensor_of(described | {"cal": _number(node, "range_cal")}, cells)
            is_compensated |= kind != "ref" and int(coil_type) >> 16 > 0
        if kind == "mag" and sensor and sensor.is_gradiometer:
            kind = "grad"
        channels.append(replace(channel, kind=kind, unit=unit, sensor=sensor))
    layout = Layout(rate_hz, tuple(channels), body_under(channels, None))
    edges = np.nan_to_num([_number(info, f"desc/filters/{key}") for key in ("highpass", "lowpass")])
    warnings = []
    if is_compensated:
        warnings.append("the stream lacks its CTF compensation, so dipole fits cannot allow for it")
    return with_stated_band(layout, *edges.tolist()), scale, warnings


@dataclass
class MarkerDecoder:
    """Turns a marker stream's samples, in order, into texts and their durations in seconds."""

    rate_hz: float
    labels: list[str] | None
    """Given for mne-lsl's annotations: a channel for each text, whose value is its duration."""
    _last: tuple[list[Any], float] | None = None
    _rests: bool = False

    @classmethod
    def of(cls, info: ElementTree.Element) -> "MarkerDecoder":
        labels = None
        if _text(info, "type") == "annotations" and _text(info, "channel_format") != "string":
            labels = [_text(node, "label") for node in _channel_nodes(info)]
        return cls(_number(info, "nominal_srate"), labels if labels and all(labels) else None)

    def texts(self, values: list[Any], stamp: float) -> list[tuple[str, float]]:
        if self.labels:
            pairs = zip(self.labels, values, strict=False)
            return [(label, max(0.0, float(value))) for label, value in pairs if value]
        if self.rate_hz > 0 and self._is_idle(values, stamp):
            return []
        return [(" ".join(map(str, values)), 0.0)]

    def _is_idle(self, values: list[Any], stamp: float) -> bool:
        """A stream that states a rate may be sampled all the time, and rest at zero or empty."""
        last, self._last = self._last, (values, stamp)
        if not any(values):
            self._rests = True
            return True
        if last is None or last[0] != values:
            return False
        follows = abs(stamp - last[1]) < min(1.5 / self.rate_hz, _HELD_S)
        return self._rests or (follows and not isinstance(values[0], str))
