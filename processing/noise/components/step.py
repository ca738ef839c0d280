"""The `ica` step."""

import zlib
from dataclasses import dataclass

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.components.choosing import Verdict, judge
from isofield.processing.noise.components.decomposition import decompose, decomposed_rows
from isofield.processing.noise.components.refining import refined
from isofield.processing.responses.evoked import trigger_choices
from isofield.processing.responses.triggers import events_in
from isofield.processing.steps.step import SpatialStep
from isofield.processing.types import Array

_LEARNING_S = 20.0
"""Enough for a few blinks."""
_SHORTEST_S = 4.0
_KINDS = {"heart": "heartbeats", "blink": "blinks", "": "by choice"}


@dataclass(frozen=True)
class IcaSettings:
    components: int | None = None
    remove: str = "auto"
    chosen_on: str = ""


class Ica(SpatialStep):
    """Removes the independent components that are heartbeats or blinks.

    `remove` may list components by number instead. Numbers hold for one decomposition only, so
    with `chosen_on` they are used only where that is its `fingerprint`.
    """

    name = "ica"
    Settings = IcaSettings
    learning_s = _LEARNING_S
    spreads_faults = True

    def prepare(self) -> None:
        settings, count = self.settings, len(decomposed_rows(self.layout))
        if count < 2:
            raise IsofieldError(f"it needs two or more good magnetic or EEG channels, not {count}")
        if settings.components is not None and not 2 <= settings.components <= count:
            raise IsofieldError(f"components is {settings.components}, but must be 2 to {count}")
        numbers = [] if settings.remove in ("auto", "none") else settings.remove.split(",")
        if not all(number.strip().isdecimal() and int(number) for number in numbers):
            raise IsofieldError(f"remove is '{settings.remove}'; expected auto, none, or 1,2,…")
        self._listed = sorted({int(number) - 1 for number in numbers})

    def fit(self, sample: Array) -> None:
        settings, layout = self.settings, self.layout
        if (seconds := sample.shape[1] / layout.sampling_rate_hz) < _SHORTEST_S:
            raise IsofieldError(f"it needs {_SHORTEST_S:g} s without a break, not {seconds:.1f} s")
        first, stimuli_s = decompose(sample, layout, settings.components), self._stimuli_s(sample)
        verdicts, beats = judge(first, layout, stimuli_s)
        hearts, blinks = (
            [n for n, one in enumerate(verdicts) if one.kind == kind] for kind in ("heart", "blink")
        )
        self.found = refined(first, beats, hearts, blinks)
        self.verdicts: list[Verdict] = judge(self.found, layout, stimuli_s)[0]
        identity = [*self.found.rows, *self.found.shares[:8].round(3)]
        self.fingerprint = f"{zlib.crc32(np.array(identity).tobytes()):08x}"
        is_stale = settings.chosen_on not in ("", self.fingerprint)
        self.removed = [number for number, one in enumerate(self.verdicts) if one.kind]
        if settings.remove != "auto" and not is_stale:
            self.removed = self._listed
        if beyond := [number + 1 for number in self.removed if number >= len(self.verdicts)]:
            raise IsofieldError(f"there is no component {beyond[0]}, only {len(self.verdicts)}")
        self.use(self.found.without(self.removed))
        named = [f"{n + 1} ({_KINDS[self.verdicts[n].kind]})" for n in self.removed]
        self.note = f"ica: of {len(self.verdicts)} components, removed {', '.join(named) or 'none'}"
        if is_stale:
            self.note += "; the choice by number was made on other components, and is not used"

    def _stimuli_s(self, sample: Array) -> Array:
        rate, names = self.layout.sampling_rate_hz, self.layout.names
        for rows in trigger_choices(self.layout):
            if events := events_in(sample[rows], [names[row] for row in rows], rate):
                return np.array([at / rate for at, _ in events])
        return np.empty(0)
