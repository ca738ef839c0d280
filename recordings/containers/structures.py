"""FieldTrip's and Brainstorm's structures, in a MATLAB file of any version.

A file comes here as a tree: a dict for a structure, a list for a cell array, a str for text, and
for numbers anything with a `shape` that is sliced as in MATLAB, less the sides of length 1.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MAGNETIC, Channel, Layout
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, guess_channels, surveyed
from isofield.recordings.header import JOIN, Annotation, Condition, Header
from isofield.recordings.labs.pieces import Piece, reader_of
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions, MissingRateError, choose_dataset
from isofield.recordings.recording import Recording

Tree = Mapping[str, Any]
_DEEPEST = 3
_KINDS = dict.fromkeys(("meg", "megmag"), "mag") | {"ecg": "ecg", "ekg": "ecg", "eeg": "eeg"}
_KINDS |= dict.fromkeys(("meggrad", "megplanar", "megaxial"), "grad")
_KINDS |= dict.fromkeys(("megref", "ref", "refmag", "refgrad"), "ref")
_KINDS |= dict.fromkeys(("stim", "trigger", "digitaltrigger", "analogtrigger"), "trigger")


@dataclass(frozen=True, eq=False)
class _Trial:
    """`values` is [channels, samples]. `first_s` counts from the trial's event."""

    values: Any
    first_s: float
    name: str = "Trial"


@dataclass(frozen=True, eq=False)
class _Dataset:
    """`described` has the type and the unit of each name, where the file gives them."""

    names: list[str]
    described: dict[str, tuple[str, str]]
    trials: list[_Trial]
    rate_hz: float | None
    averaged: int = 0
    bad: tuple[int, ...] = ()
    has_sensors: bool = False


def _listed(value: Any) -> list[Any]:
    """A cell array of one entry has been unwrapped."""
    return value if isinstance(value, list) else [] if value is None else [value]


def _numbers(value: Any) -> Array:
    return np.ravel(value[...]).astype(float) if hasattr(value, "shape") else np.empty(0)


def _rate(times_s: Array) -> float | None:
    is_clock = len(times_s) > 1 and times_s[-1] > times_s[0]
    return float(f"{(len(times_s) - 1) / (times_s[-1] - times_s[0]):.9g}") if is_clock else None


def _is_fieldtrip(tree: Tree) -> bool:
    return "label" in tree and ("trial" in tree or "avg" in tree) and "freq" not in tree


def _fieldtrip(tree: Tree) -> _Dataset:
    described: dict[str, tuple[str, str]] = {}
    for part in (tree.get("grad"), tree.get("hdr")):
        if isinstance(part, Mapping):
            labels, types, units = (_listed(part.get(k)) for k in ("label", "chantype", "chanunit"))
            blank = [""] * len(labels)
            described |= dict(
                zip(labels, zip(types or blank, units or blank, strict=False), strict=False)
            )
    names = [str(name) for name in _listed(tree["label"])]
    times = [_numbers(one) for one in _listed(tree.get("time"))] or [np.zeros(1)]
    values, averaged = _listed(tree.get("trial")), 0
    if not values:
        values, averaged = [tree["avg"]], int(_numbers(tree.get("dof")).max(initial=1))
    elif str(tree.get("dimord")).startswith(("rpt", "subj")):
        values = list(np.reshape(values[0][...], (-1, len(names), len(times[0]))))
    titles, table = ["Trial"] * len(values), _numbers(tree.get("trialinfo"))
    if len(table) and len(table) % len(values) == 0:  # by custom, its first column is the trigger
        titles = [f"Event {code:.15g}" for code in table.reshape(len(values), -1)[:, 0]]
    trials = [
        _Trial(one, times[min(n, len(times) - 1)][0], titles[n]) for n, one in enumerate(values)
    ]
    rate = next(iter(_numbers(tree.get("fsample")).tolist()), None) or _rate(times[0])
    return _Dataset(names, described, trials, rate, averaged, has_sensors="grad" in tree)


def _is_brainstorm(tree: Tree) -> bool:
    return "F" in tree and "Time" in tree and not tree.keys().isdisjoint(("ChannelFlag", "Comment"))


def _brainstorm(path: Path, tree: Tree, load: Callable[[Path], Tree]) -> _Dataset:
    """The channels are in a file of their own, beside the data. Everything is in SI units."""
    if isinstance(tree["F"], Mapping):
        raise IsofieldError(f"{path.name}: this is Brainstorm's link to a raw file; open that file")
    times = _numbers(tree["Time"])
    count = int(np.prod(tree["F"].shape)) // len(times)
    tables = [_listed(load(one).get("Channel")) for one in path.parent.glob("channel*.mat")]
    listed = tables[0] if len(tables) == 1 and len(tables[0]) == count else [{}] * count
    names = [str(one.get("Name") or n) for n, one in enumerate(listed, 1)]
    described = {}
    for name, one in zip(names, listed, strict=True):
        kind = str(one.get("Type", "")).lower().replace(" ", "")
        unit = "V" if kind in ("eeg", "ecg") else "T" if kind.startswith("meg") else ""
        described[name] = kind, "T/m" if kind == "meggrad" else unit
    averaged = int(_numbers(tree.get("nAvg")).max(initial=1))
    trial = _Trial(tree["F"], times[0], str(tree.get("Comment") or "Trial"))
    bad = tuple(np.flatnonzero(_numbers(tree.get("ChannelFlag")) < 0).tolist())
    has_sensors = "Loc" in listed[0]
    return _Dataset(
        names, described, [trial], _rate(times), averaged if averaged > 1 else 0, bad, has_sensors
    )


def _structures(tree: Any, name: str, depth: int = 0) -> Iterator[tuple[str, Tree]]:
    if isinstance(tree, Mapping) and (_is_fieldtrip(tree) or _is_brainstorm(tree)):
        yield name, tree
    elif depth < _DEEPEST and isinstance(tree, Mapping | list):
        for key, inner in tree.items() if isinstance(tree, Mapping) else enumerate(tree, 1):
            yield from _structures(inner, f"{name}.{key}".lstrip("."), depth + 1)


def _channels(found: _Dataset, options: ImportOptions) -> tuple[tuple[Channel, ...], Array]:
    types, units = zip(*(found.described.get(name, ("", "")) for name in found.names), strict=True)
    stated = ["" if unit == "unknown" else str(unit) for unit in units]
    guessed, scale = guess_channels(unique_names(found.names), stated, options)
    channels = []
    for row, (channel, text) in enumerate(zip(guessed, types, strict=True)):
        key = str(text).lower().replace(" ", "")
        kind = channel.kind if key in ("", "unknown") else _KINDS.get(key, "misc")
        channels.append(replace(channel, kind=kind, bad=row in found.bad))
    return tuple(channels), scale


def _read_trial(values: Any, width: int, start: int, stop: int) -> Array:
    if len(values.shape) == 2:
        return np.asarray(values[:, start:stop]).T
    return np.reshape(values[start:stop] if width == 1 else values[...], (-1, width))


def _with_trials(header: Header, found: _Dataset, pieces: list[Piece]) -> Header:
    """Trials around an event are epochs. Others are laid end to end, with each join marked."""
    trials, rate = found.trials, header.layout.sampling_rate_hz
    spans = {(round(t.first_s * rate), p.samples) for t, p in zip(trials, pieces, strict=True)}
    repeats = len({trial.name for trial in trials}) < len(trials)
    if found.averaged or (repeats and len(spans) == 1 and trials[0].first_s < 0):
        conditions = (
            Condition(
                "Average" if found.averaged and t.name == "Trial" else t.name,
                p.start,
                p.stop,
                float(t.first_s),
                found.averaged or 1,
            )
            for t, p in zip(trials, pieces, strict=True)
        )
        return replace(header, conditions=tuple(conditions))
    joins = [
        Annotation(piece.stop / rate, 0.0, JOIN)
        for trial, piece, later in zip(trials, pieces, trials[1:], strict=False)
        if abs((later.first_s - trial.first_s) * rate - piece.samples) > 0.5
    ]
    events = [
        Annotation(piece.start / rate - float(trial.first_s), 0.0, trial.name)
        for trial, piece in zip(trials, pieces, strict=True)
        if joins and 0 <= -trial.first_s * rate < piece.samples
    ]
    return replace(header, annotations=tuple(sorted(joins + events, key=lambda a: a.start_s)))


def open_structure(
    path: Path, tree: Tree, options: ImportOptions, load: Callable[[Path], Tree]
) -> Recording | None:
    """Return None if there is no such structure, or if the user asks for an array within one."""
    known = {name or "data": one for name, one in _structures(tree, "")}
    wanted = (options.dataset or "").strip("/").casefold()
    if not known or (wanted and wanted not in map(str.casefold, known)):
        return None
    chosen = known[choose_dataset(path, list(known), options, "structure")]
    found = _fieldtrip(chosen) if _is_fieldtrip(chosen) else _brainstorm(path, chosen, load)
    if not (rate := found.rate_hz or options.rate_hz):
        raise MissingRateError(f"{path.name}: it does not state its rate; use --rate HZ")
    check_limits(path, width := len(found.names), rate)

    pieces: list[Piece] = []
    for number, trial in enumerate(found.trials, 1):
        shape = trial.values.shape
        if len(shape) > 2 or (width not in shape[:1] and (width > 1 or len(shape) == 2)):
            raise IsofieldError(
                f"{path.name}: trial {number} is {shape}, but there are {width} labels"
            )
        read = partial(_read_trial, trial.values, width)
        pieces.append(Piece(pieces[-1].stop if pieces else 0, int(np.prod(shape)) // width, read))
    channels, scale = _channels(found, options)
    header = Header(Layout(rate, channels), np.dtype(float), scale, pieces[-1].stop)
    warnings = []
    if found.has_sensors and not options.geometry and header.layout.pick(MAGNETIC).size:
        warnings.append("its sensors' positions are not read; give --geometry for maps")
    header = _with_trials(header, found, pieces)
    return surveyed(Recording(path, header, reader_of(pieces, width), warnings=warnings))
