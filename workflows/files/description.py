"""What a recording is, where it came from, and what was done to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isofield.processing.effect.result import Effect
from isofield.processing.sensors.layout import Layout
from isofield.recordings.header import Header
from isofield.recordings.metadata import Action
from isofield.recordings.recording import Recording
from isofield.workflows.results import Result


@dataclass(frozen=True, eq=False)
class ChannelFacts(Result):
    name: str
    kind: str
    unit: str
    bad: bool


@dataclass(frozen=True, eq=False)
class Missing(Result):
    start_s: float
    duration_s: float


@dataclass(frozen=True, eq=False)
class Note(Missing):
    text: str


@dataclass(frozen=True, eq=False)
class StoredProjector(Result):
    name: str
    active: bool


@dataclass(frozen=True, eq=False)
class CalibrationUsed(Result):
    array: str
    date: str
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class CleaningEffect(Result, Effect):
    """What a cleaning did to the subject and to the noise."""

    @classmethod
    def of(cls, effect: Effect) -> "CleaningEffect":
        return cls(**vars(effect))


@dataclass(frozen=True, eq=False)
class PastAction(Result):
    action: str | None
    time: str | None
    isofield: str | None
    """The version that did it."""
    source: str | None
    span_s: tuple[float | None, float | None] | None
    steps: tuple[str, ...]
    notes: tuple[str, ...]
    effect: CleaningEffect | None
    account: str | None = None
    """Who made an edit."""
    what: str | None = None
    """What an edit changed: a marker such as `t_end`, or `trigger`, `beats`, `placement`,
    `channels`, `annotation`, `fetal` or `gestation_weeks`."""
    which: tuple[Any, ...] = ()
    """The channels' names, or the beats' times."""
    old: Any = None
    new: Any = None
    """For a marker, in ms from R."""
    fetus: int | None = None
    """Whose marker or beats it changed, where that is a fetus."""

    def absent_keys(self) -> tuple[str, ...]:
        edit = () if self.action == Action.EDIT else ("account", "what", "which", "old", "new")
        return edit if self.fetus else (*edit, "fetus")


@dataclass(frozen=True, eq=False)
class Description(Result):
    """A recording without its samples."""

    file: str
    channels: tuple[ChannelFacts, ...]
    sampling_rate_hz: float | None
    samples: int
    duration_s: float
    rebuilt: tuple[str, ...]
    """The bad channels whose samples were rebuilt from the others."""
    gaps: tuple[Missing, ...]
    annotations: tuple[Note, ...]
    conditions: tuple[str, ...]
    """The names of the averages that the file holds."""
    projectors: tuple[StoredProjector, ...]
    has_geometry: bool
    calibration: CalibrationUsed | None
    simulated: bool
    cleaned: bool
    history: tuple[PastAction, ...]
    """What was done to it, oldest first."""
    warnings: tuple[str, ...]
    truth: Mapping[str, Any] | None
    """What a simulated recording was made from."""

    def absent_keys(self) -> tuple[str, ...]:
        return ("truth",) if self.truth is None else ()


def calibration_used(layout: Layout) -> CalibrationUsed | None:
    used = layout.calibration
    return CalibrationUsed(used.array, used.date, used.doubts) if used and used.channels else None


def calibration_warnings(layout: Layout) -> tuple[str, ...]:
    return layout.calibration.warnings if layout.calibration else ()


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value)) if isinstance(value, list) else ()


def _history_entry(entry: Mapping[str, Any]) -> PastAction:
    """Another program may have written the entry, so none of its types is trusted."""
    source, span = entry.get("source"), entry.get("span_s")
    keys = ("action", "time", "isofield", "account", "what")
    action, when, version, account, what = (str(entry.get(key, "")) or None for key in keys)
    return PastAction(
        action,
        when,
        version,
        source.get("name") if isinstance(source, dict) else None,
        (span.get("start"), span.get("stop")) if isinstance(span, dict) else None,
        _texts(entry.get("steps")),
        _texts(entry.get("notes")) + _texts(entry.get("warnings")),
        CleaningEffect.of(effect) if (effect := Effect.stored(entry.get("effect"))) else None,
        account,
        what,
        tuple(which) if isinstance(which := entry.get("which"), list) else (),
        entry.get("old"),
        entry.get("new"),
        fetus if isinstance(fetus := entry.get("fetus"), int) else None,
    )


def history_of(header: Header) -> tuple[PastAction, ...]:
    return tuple(map(_history_entry, header.metadata.get("history", [])))


def describe_header(path: Path, header: Header, warnings: Sequence[str] = ()) -> Description:
    layout, rate = header.layout, header.layout.sampling_rate_hz
    return Description(
        file=str(path),
        channels=tuple(ChannelFacts(c.name, c.kind, c.unit, c.bad) for c in layout.channels),
        sampling_rate_hz=rate,
        samples=header.samples,
        duration_s=header.samples / rate,
        rebuilt=tuple(channel.name for channel in layout.channels if channel.rebuilt),
        gaps=tuple(Missing(a / rate, (b - a) / rate) for a, b in header.gaps),
        annotations=tuple(Note(a.start_s, a.duration_s, a.text) for a in header.annotations),
        conditions=tuple(dict.fromkeys(condition.name for condition in header.conditions)),
        projectors=tuple(StoredProjector(p.name, p.active) for p in layout.projectors),
        has_geometry=any(channel.sensor for channel in layout.channels),
        calibration=calibration_used(layout),
        simulated=header.is_simulated,
        cleaned=header.is_cleaned,
        history=history_of(header),
        warnings=tuple(warnings),
        truth=header.metadata.get("truth"),
    )


def describe(recording: Recording) -> Description:
    """Return what `isofield info` says of a recording."""
    return describe_header(recording.opened_as, recording.header, recording.warnings)
