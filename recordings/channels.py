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
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording

_KINDS = {
    "ecg": r"(.*[^a-z])?[afm]?(ecg|ekg)([^a-z].*|i{1,3}|av[rlf]|v\d|lead.*)?",
    "eeg": r"eeg([^a-z].*)?",
    "pulse": r"(pulse|ppg|pleth|spo2)([^a-z].*)?",
    "trigger": r"(trig|trigger|sti|stim|marker|event)s?([^a-z].*)?",
    "ref": r"(ref|reference)([^a-z].*|[xyz])?",
    "misc": r"(resp|respiration|breath|temp|temperature|eog|emg|misc|aux|status|bnc"
    r"|bp|abp|nibp|cvp|pressure)([^a-z].*)?",
}
_LIMB_LEADS = re.compile(r"(lead[ _]?)?(ml)?(i{1,3}|av[rlf])")
_OTHER_LEADS = re.compile(r"(lead[ _]?)?(m?v[1-9]r?|v[xyz]?|mcl\d|cm\d|cc\d|ml\d|d[1-3])")
_MOST_MISSING = 0.1
"""A channel that lacks more of its values would cost all the others too much as gaps."""
_NEARLY_ALL = 0.9
_NAMED_MAGNETIC = re.compile(r"(.*[^a-z])?f?(mcg|meg|opm|squid)([^a-z].*|[xyz])?")
_PROBES, _PROBE_SAMPLES = 12, 8
"""Evenly spaced looks, of which one must fall into a hole that lasts a tenth of the recording."""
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


def clinical_channels(
    names: list[str], units: list[str], options: ImportOptions, voltage_kind: str
) -> tuple[tuple[Channel, ...], Array]:
    """As `guess_channels`, for EDF and WFDB, in which most signals are not magnetic.

    A channel is magnetic there only if its unit or its name says so, or if it has no unit and
    the user gives one or a geometry. Any other voltage is of the `voltage_kind`.
    """
    channels, scale = guess_channels(names, units, options, leads=True)

    def checked(channel: Channel) -> Channel:
        is_named = _NAMED_MAGNETIC.fullmatch(channel.name.casefold())
        if channel.kind != "mag" or channel.unit.startswith("T") or is_named:
            return channel
        if channel.unit:
            return replace(channel, kind=voltage_kind)
        is_meant = options.unit or options.geometry or not any(units)
        return channel if is_meant else replace(channel, kind="misc")

    return tuple(map(checked, channels)), scale


def check_limits(path: Path, channels: int, rate_hz: float) -> None:
    if not 1 <= channels <= MOST_CHANNELS:
        raise IsofieldError(
            f"{path.name}: it has {channels} channels; Isofield takes 1 to {MOST_CHANNELS}"
        )
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise IsofieldError(
            f"{path.name}: its rate is {rate_hz:g} Hz; Isofield takes 0.1 Hz to 1 MHz"
        )


def with_empty_channels_marked(recording: Recording) -> Recording:
    """Look at a few places, and only if a channel lacks values there, survey every sample."""
    header, rows = recording.header, recording.layout.pick(SIGNAL)
    if header.dtype.kind != "f":
        return recording
    starts = np.linspace(0, max(0, recording.samples - _PROBE_SAMPLES), _PROBES).astype(int)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            probe = np.hstack([recording.read(at, at + _PROBE_SAMPLES) for at in starts])
        missing = ~np.isfinite(probe[rows])
        if not (missing.any(0) & ~missing.all(0)).any():
            return recording
        # An earlier import may have listed the whole of an empty channel as a gap.
        found = surveyed(recording.with_header(replace(header, gaps=())), marks_flat=False)
    except IsofieldError:
        return recording  # the damage is named when that span is read
    return found if len(found.layout.pick(SIGNAL)) < len(rows) else recording


def surveyed(recording: Recording, *, marks_flat: bool = True) -> Recording:
    """Read every sample. Mark flat and mostly empty channels bad, and the other holes as gaps."""
    layout = recording.layout
    low, high = np.full((2, len(layout.channels)), np.nan)
    holes, rows = np.zeros(len(layout.channels)), 0
    for span in recording.spans():
        with np.errstate(over="ignore", invalid="ignore"):
            block = recording.read(*span)
        missing = ~np.isfinite(block)
        present = ~missing[layout.pick(SIGNAL, bad=True)].all(0)
        holes, rows = holes + missing[:, present].sum(1), rows + present.sum()
        low, high = np.fmin(low, np.fmin.reduce(block, 1)), np.fmax(high, np.fmax.reduce(block, 1))

    signal = np.array([c.kind in SIGNAL and not c.bad for c in layout.channels])
    empty = signal & (holes > _MOST_MISSING * rows)
    for kinds in (MAGNETIC, ("ecg",)):  # the only channels of their kind are better kept, with gaps
        group = layout.pick(kinds)
        if empty[group].all():
            empty[group] = holes[group] > _NEARLY_ALL * rows
    flat = signal & ~empty & ~(high > low) & marks_flat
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
