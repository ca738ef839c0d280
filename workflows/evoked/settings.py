"""The options of every job that cuts epochs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.responses.evoked import BEFORE_THE_STIMULUS, Epoching
from isofield.processing.responses.triggers import Triggering
from isofield.processing.sensors.units import parse_unit
from isofield.processing.settings import as_text, option
from isofield.workflows.files.cleaning import CleaningSettings


@dataclass(frozen=True, eq=False)
class AverageSettings(CleaningSettings):
    events: str = option("", "Events", help="trigger channels, or 'annotations'", metavar="CHANNEL")
    epoch_ms: tuple[float, float] = option(
        (-200.0, 500.0), "Epoch", help="its start and end, from the event", metavar="A,B"
    )
    reject: str | dict = option(
        "", "Reject", help="peak to peak, such as 4000fT,4000fT/cm,eeg=150uV", metavar="LIMIT,…"
    )
    baseline_ms: str | tuple | list = option(
        "", "Baseline", help="its start and end, or none; by default up to the event", metavar="A,B"
    )
    name: tuple[str, ...] | dict = option(
        (),
        "Names",
        help="name or merge events, such as 1,2=Left; with no name, drop them; may be repeated",
        metavar="CODES=NAME",
        repeat=True,
    )
    difference: tuple[str | tuple, ...] = option(
        (),
        "Difference",
        help="add the condition 'A - B'; may be repeated",
        metavar="A,B",
        repeat=True,
    )
    trigger_threshold: float | None = option(
        None, "Threshold", help="a trigger line is high above this", metavar="LEVEL"
    )
    trigger_mask: str = option(
        "", "Mask", help="the trigger's bits to keep, such as 255 or 0xFF", metavar="BITS"
    )
    trigger_edge: str = option(
        "auto", "Edge", help="rising or falling; by default each pulse's start", metavar="EDGE"
    )
    trigger_min_ms: float = option(
        0.0, "Least duration", help="shorter pulses are no events", metavar="MS"
    )
    trigger_delay_ms: float = option(
        0.0, "Delay", help="from each event to its stimulus", metavar="MS"
    )

    @cached_property
    def epoching(self) -> Epoching:
        triggering = Triggering(
            self.trigger_threshold,
            parse_mask(self.trigger_mask),
            self.trigger_edge,
            self.trigger_min_ms / 1e3,
            self.trigger_delay_ms / 1e3,
        )
        return Epoching(
            self.epoch_ms[0] / 1e3,
            self.epoch_ms[1] / 1e3,
            self.events,
            parse_limits(self.reject) if isinstance(self.reject, str) else self.reject,
            _parse_baseline(as_text(self.baseline_ms)),
            _parse_names(self.name),
            triggering,
            tuple(map(_parse_pair, self.difference)),
        )


def epoch_keywords(epoching: Epoching) -> dict[str, Any]:
    """Return the keywords with which a job cuts these epochs."""
    how, baseline = epoching.triggering, epoching.baseline_s
    keywords: dict[str, Any] = {
        "events": epoching.events,
        "epoch_ms": (epoching.start_s * 1e3, epoching.stop_s * 1e3),
        "reject": dict(epoching.reject),
        "name": dict(epoching.names),
        "difference": epoching.differences,
        "trigger_threshold": how.threshold,
        "trigger_mask": how.mask,
        "trigger_edge": how.edge,
        "trigger_min_ms": how.least_s * 1e3,
        "trigger_delay_ms": how.delay_s * 1e3,
    }
    if baseline != BEFORE_THE_STIMULUS:
        keywords["baseline_ms"] = [1e3 * at for at in baseline] if baseline else "none"
    return keywords


def parse_limits(text: str) -> dict[str, float]:
    """Return limits such as `4000fT,eeg=150uV` by their channel or kind, or else their SI unit."""
    limits = {}
    for part in filter(str.strip, text.split(",")):
        match = re.fullmatch(r"(?:(.+)=)?\s*(\d+\.?\d*(?:e[-+]?\d+)?)(.+)", part)
        if not (match and (unit := parse_unit(match[3]))):
            raise IsofieldError(f"expected a limit with its unit, such as 4000fT, not '{part}'")
        limits[match[1].strip() if match[1] else unit[0]] = float(match[2]) * unit[1]
    return limits


def parse_mask(text: str) -> int | None:
    try:
        return int(text, 0) if text.strip() else None
    except ValueError:
        raise IsofieldError(f"expected a mask such as 255 or 0xFF, not '{text}'") from None


def _parse_baseline(text: str) -> tuple[float, float] | None:
    if text in ("", "none"):
        return None if text else BEFORE_THE_STIMULUS
    try:
        start, stop = map(float, text.split(","))
    except ValueError:
        raise IsofieldError(f"cannot use '{text}' for baseline_ms; expected A,B or none") from None
    return start / 1e3, stop / 1e3


def _parse_pair(given: str | tuple) -> tuple[str, str]:
    names = given.split(",") if isinstance(given, str) else given
    if len(names) != 2:
        raise IsofieldError(f"expected two conditions, such as Left,Right, not '{as_text(given)}'")
    return str(names[0]).strip(), str(names[1]).strip()


def _parse_names(given: tuple[str, ...] | Mapping[Any, str]) -> dict[str, str]:
    if isinstance(given, Mapping):
        return {str(old): new for old, new in given.items()}
    names: dict[str, str] = {}
    for text in given:
        codes, equals, new = text.rpartition("=")
        if not (equals and codes.strip()):
            raise IsofieldError(f"expected codes and their name, such as 1,2=Left, not '{text}'")
        names |= {code.strip(): new.strip() for code in codes.split(",")}
    return names
