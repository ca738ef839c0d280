"""Everything about a recording but its samples."""

import getpass
import os
import uuid
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, Unpack

import numpy as np

from isofield import resources
from isofield.processing.sensors.layout import SIGNAL, Layout
from isofield.processing.sensors.poses import Pose
from isofield.processing.spans import true_runs
from isofield.processing.steps.operators import OperatorSpan, Spans, mean_over
from isofield.processing.types import Array
from isofield.recordings.metadata import Action, HistoryEntry, Metadata, only

_VALUES_IN_CACHE = 80_000

JOIN = "EDGE boundary"
"""The annotation where two pieces were laid end to end, spelt as MNE-Python spells it."""

Gap = tuple[int, int]
"""The first missing sample, and the first one after it that is not."""


@dataclass(frozen=True)
class Annotation:
    start_s: float
    duration_s: float
    text: str
    channels: tuple[int, ...] = ()
    """The rows of the channels that it is about. With none, it is about all."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(map(int, self.channels)))  # JSON gives a list

    @property
    def is_join(self) -> bool:
        """Whether the samples after this instant do not continue those before it."""
        return self.text.startswith("EDGE") or self.text.casefold() in ("edge", JOIN.casefold())

    @property
    def spoils(self) -> bool:
        """Whether no average may use this span."""
        return self.text.casefold().startswith("bad")


@dataclass(frozen=True)
class Condition:
    """An evoked response, stored as the samples `start` to `stop` of the recording.

    One with no trials `averaged` is an estimate of the noise, and no response. In a file of
    epochs each has one, and those of a condition share its name.
    """

    name: str
    start: int
    stop: int
    first_time_s: float
    averaged: int


@dataclass(frozen=True, eq=False)
class Header:
    """Stored samples have the type `dtype`, and times `scale` they are in the channels' units."""

    layout: Layout
    dtype: np.dtype[Any]
    scale: Array
    samples: int = 0
    gaps: tuple[Gap, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    conditions: tuple[Condition, ...] = ()
    metadata: Metadata = field(default_factory=Metadata)
    operators: tuple[OperatorSpan, ...] = ()
    """Only where the operator changes with time. The layout then has their mean."""
    poses: tuple[Pose, ...] = ()
    """The subject's movement, where cleaning has corrected it."""

    @classmethod
    def in_si(cls, layout: Layout, **fields: Any) -> "Header":
        """Return the header of float64 samples that need no scaling."""
        return cls(layout, np.dtype(np.float64), np.ones(len(layout.channels)), **fields)

    @property
    def is_simulated(self) -> bool:
        return bool(self.metadata.get("simulated"))

    @property
    def names_a_patient(self) -> bool:
        return bool(self.metadata.get("subject"))

    @property
    def stored_bytes(self) -> int:
        return self.samples * len(self.scale) * self.dtype.itemsize

    @property
    def array(self) -> str:
        """The name under which this array's calibrations are kept, if the recording knows it."""
        device = self.metadata.get("device")
        return str(device.get("array", "")) if isinstance(device, dict) else ""

    @property
    def is_cleaned(self) -> bool:
        return any(
            entry.get("action") == Action.CLEAN for entry in self.metadata.get("history", [])
        )

    @property
    def needs_sss(self) -> bool:
        """Whether it was recorded with active shielding, whose field only SSS takes out again."""
        steps = (s for entry in self.metadata.get("history", []) for s in entry.get("steps", ()))
        is_shielded = bool(self.metadata.get("vendor", {}).get("active_shielding"))
        return is_shielded and not any(step.split()[0] in ("sss", "tsss") for step in steps)

    @property
    def joins(self) -> list[int]:
        """The samples, in order, that do not continue the one before. No filter may cross one."""
        rate = self.layout.sampling_rate_hz
        marked = {round(a.start_s * rate) for a in self.annotations if a.is_join}
        starts = marked | {condition.start for condition in self.conditions}
        return sorted(at for at in starts if 0 < at < self.samples)

    @property
    def holds_epochs(self) -> bool:
        """Whether the conditions are single trials, which are yet to be averaged by name."""
        names = {condition.name for condition in self.conditions}
        return len(names) < len(self.conditions) and all(c.averaged == 1 for c in self.conditions)

    @property
    def spoilt_s(self) -> list[tuple[float, float]]:
        return [(a.start_s, a.start_s + a.duration_s) for a in self.annotations if a.spoils]

    def to_si(self, stored: Array) -> Array:
        """Return float64 [channels, samples] for stored [samples, channels]."""
        block, tile = np.empty(stored.shape[::-1]), len(stored) if stored.flags.f_contiguous else 0
        tile = tile or 1 + _VALUES_IN_CACHE // len(self.scale)
        for start in range(0, len(stored), tile):
            with np.errstate(invalid="ignore"):  # a damaged file may hold a signalling NaN
                block[:, start : start + tile] = stored[start : start + tile].T
        if (self.scale != 1).any():
            block *= self.scale[:, None]
        return block

    def with_metadata(self, **entries: Unpack[Metadata]) -> "Header":
        return replace(self, metadata=self.metadata | entries)

    def without_metadata(self, *keys: str) -> "Header":
        return replace(self, metadata=only(self.metadata, self.metadata.keys() - set(keys)))

    def with_operators(self, operators: Spans) -> "Header":
        """Return the header of samples that have been through these operators, in all."""
        if not operators:
            return self
        layout = replace(self.layout, operator=mean_over(operators, self.samples))
        return replace(self, layout=layout, operators=tuple(operators) if operators[1:] else ())


def account() -> str:
    """Return the name of the account that runs Isofield."""
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # a container may run under a number with no name
        return f"uid {os.getuid()}" if hasattr(os, "getuid") else "unknown"


def history_entry(done: Action, **details: Unpack[HistoryEntry]) -> HistoryEntry:
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return HistoryEntry(action=done.value, time=now, isofield=resources.version()) | details


def with_history(header: Header, done: Action, **details: Unpack[HistoryEntry]) -> Header:
    """Return the header of a new file, with a new identity and one more line of history."""
    history = [*header.metadata.get("history", []), history_entry(done, **details)]
    return header.with_metadata(id=str(uuid.uuid4()), history=history)


def split_at(joins: list[int], start: int, stop: int) -> list[tuple[int, int]]:
    """Return the pieces into which these joins, which are in order, cut a span."""
    inside = joins[bisect_right(joins, start) : bisect_left(joins, stop)]
    return list(pairwise([start, *inside, stop]))


def merge_gaps(gaps: list[Gap]) -> tuple[Gap, ...]:
    """Return the gaps in order, with those that touch made one."""
    merged: list[Gap] = []
    for start, stop in sorted(gaps):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        elif stop > start:
            merged.append((start, stop))
    return tuple(merged)


def gaps_in(stored: Array, first: int, layout: Layout) -> list[Gap]:
    """Return the spans of [samples, channels] in which a good signal channel has no value."""
    if stored.dtype.kind != "f":
        return []
    present = np.isfinite(stored)
    if present.all():
        return []
    missing = ~present[:, layout.pick(SIGNAL)].all(1)
    return [(first + start, first + stop) for start, stop in true_runs(missing)]


def missing_samples(count: int, header: Header) -> Array:
    """Return what is stored for a gap: NaN, or zero in a type that has no NaN."""
    value = np.nan if header.dtype.kind == "f" else 0
    return np.full((count, len(header.scale)), value, header.dtype)
