"""Work out channels' kinds, units and faults where a file gives only names and numbers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import MAGNETIC, SIGNAL, Channel
from isofield.processing.sensors.units import parse_unit
from isofield.processing.types import Array
from isofield.recordings.header import gaps_in, merge_gaps
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording

_KINDS = {
    "ecg": r"(.*[^a-z])?(ecg|ekg)([^a-z].*|i{1,3}|av[rlf]|v\d|lead.*)?",
    "eeg": r"eeg([^a-z].*)?",
    "pulse": r"(pulse|ppg|pleth|spo2)([^a-z].*)?",
    "trigger": r"(trig|trigger|sti|stim|marker|event)s?([^a-z].*)?",
    "ref": r"(ref|reference)([^a-z].*|[xyz])?",
    "misc": r"(resp|respiration|breath|temp|temperature|eog|emg|misc|aux|status)([^a-z].*)?",
}
_LIMB_LEADS = re.compile(r"(lead[ _]?)?(ml)?(i{1,3}|av[rlf])")
_OTHER_LEADS = re.compile(r"(lead[ _]?)?(m?v[1-9]r?|v[xyz]?|mcl\d|cm\d|cc\d|ml\d|d[1-3])")
_MOST_MISSING = 0.1
_STREAM_KINDS = {"mag": "mag", "megmag": "mag", "grad": "grad", "ref_meg": "ref", "ref": "ref"}
_STREAM_KINDS |= {"ecg": "ecg", "ekg": "ecg", "eeg": "eeg", "ppg": "pulse", "pulse": "pulse"}
_STREAM_KINDS |= dict.fromkeys(("stim", "trigger", "trig", "markers"), "trigger")
_STREAM_KINDS |= dict.fromkeys(("misc", "eog", "emg", "aux", "resp", "bio"), "misc")
_SI_UNITS = {"mag": "T", "ref": "T", "grad": "T/m", "ecg": "V", "eeg": "V"}
MOST_CHANNELS, RATES_HZ = 2048, (0.1, 1e6)


def kind_from_name(name: str) -> str | None:
    return next(
        (k for k, pattern in _KINDS.items() if re.fullmatch(pattern, name.casefold())), None
    )


def guess_channels(
    names: list[str], units: list[str], options: ImportOptions, *, leads: bool = False
) -> tuple[tuple[Channel, ...], Array]:
    """Return channels and their scales to SI. With `leads`, a name such as V1 is an ECG lead."""
    parsed = [parse_unit(unit) if unit else None for unit in units]
    in_tesla = any(unit and unit[0].startswith("T") for unit in parsed)
    leads = leads or any(_LIMB_LEADS.fullmatch(name.casefold()) for name in names[1:])
    channels = []
    for name, text, unit in zip(names, units, parsed, strict=True):
        key, si = name.casefold(), unit[0] if unit else ""
        kind = kind_from_name(name)
        if si.startswith("T") and kind not in ("ref", "ecg"):
            kind = "grad" if si == "T/m" else "mag"
        elif leads and (_LIMB_LEADS.fullmatch(key) or _OTHER_LEADS.fullmatch(key)):
            kind = "ecg"
        elif kind is None:
            foreign = bool(text) and unit is None
            kind = "misc" if foreign or (in_tesla and (si or not options.unit)) else "mag"
        channels.append(Channel(name, kind, si))
    return tuple(channels), np.array([unit[1] if unit else 1.0 for unit in parsed])


def stream_channels(
    listed: list[tuple[str, str, str]], stream_type: str, options: ImportOptions
) -> tuple[tuple[Channel, ...], Array]:
    """Return the channels and scales of an LSL stream, from each one's label, type and unit."""
    names = unique_names([label or str(n) for n, (label, _, _) in enumerate(listed, 1)])
    types = [(kind or stream_type).lower() for _, kind, _ in listed]
    # mne-lsl gives the unit as a power of ten of the SI unit that the channel's type implies.
    powers = [int(unit) if re.fullmatch(r"-?\d{1,2}", unit) else None for _, _, unit in listed]
    texts = [unit * (power is None) for (_, _, unit), power in zip(listed, powers, strict=True)]
    guessed, scale = guess_channels(names, texts, options)
    channels = []
    for row, channel in enumerate(guessed):
        general = types[row] == stream_type.lower() and (
            channel.kind != "mag" or channel.unit.startswith("T")
        )
        kind = channel.kind if general else _STREAM_KINDS.get(types[row], channel.kind)
        unit = channel.unit
        if (power := powers[row]) is not None and types[row] in _STREAM_KINDS and kind in _SI_UNITS:
            unit, scale[row] = _SI_UNITS[kind], 10.0**power
        channels.append(replace(channel, kind=kind, unit=unit))
    return tuple(channels), scale


def check_limits(path: Path, channels: int, rate_hz: float) -> None:
    if not 1 <= channels <= MOST_CHANNELS:
        raise IsofieldError(
            f"{path.name}: it has {channels} channels; Isofield takes 1 to {MOST_CHANNELS}"
        )
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise IsofieldError(
            f"{path.name}: its rate is {rate_hz:g} Hz; Isofield takes 0.1 Hz to 1 MHz"
        )


def surveyed(recording: Recording) -> Recording:
    """Read every sample. Mark flat and mostly empty channels bad, and the other holes as gaps."""
    layout = recording.layout
    low, high = np.full((2, len(layout.channels)), np.nan)
    holes, rows = np.zeros(len(layout.channels)), 0
    for span in recording.spans():
        with np.errstate(over="ignore", invalid="ignore"):
            block = recording.read(*span)
        missing = ~np.isfinite(block)
        present = ~missing.all(0)
        holes, rows = holes + missing[:, present].sum(1), rows + present.sum()
        low, high = np.fmin(low, np.fmin.reduce(block, 1)), np.fmax(high, np.fmax.reduce(block, 1))

    signal = np.array([c.kind in SIGNAL for c in layout.channels])
    empty = signal & (holes > _MOST_MISSING * rows)
    for kinds in (MAGNETIC, ("ecg",)):  # the only channels of their kind are better kept, with gaps
        group = layout.pick(kinds)
        if empty[group].all():
            empty[group] = holes[group] > 0.9 * rows
    flat = signal & ~empty & ~(high > low)
    warnings = []
    for reason, flags in (("values are missing", empty), ("flat", flat)):
        if flags.any():
            names = name_some(layout.names[row] for row in np.flatnonzero(flags))
            warnings.append(f"marked bad ({reason}): {names}")
    layout = layout.with_bad(np.flatnonzero(empty | flat).tolist())

    gaps = list(recording.header.gaps)
    if holes.any() or rows < recording.samples:
        for start, stop in recording.spans():
            gaps += gaps_in(recording.read(start, stop).T, start, layout)
    header = replace(recording.header, layout=layout, gaps=merge_gaps(gaps))
    if header.gaps:
        seconds = sum(stop - start for start, stop in header.gaps) / layout.sampling_rate_hz
        count = "a gap" if len(header.gaps) == 1 else f"{len(header.gaps)} gaps"
        warnings.append(f"{seconds:.3g} s of samples are missing, marked as {count}")
    return recording.with_header(header, warnings)
