"""What a user has decided about a recording's beats, over what Isofield would."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from isofield.processing.errors import IsofieldError

TRIGGERS = {
    "auto": "Automatic",
    "ecg": "ECG lead",
    "magnetic": "MCG",
    "derivative": "MCG's derivative",
    "pulse": "Pulse signal",
}
MARKERS = {
    "p_onset": "P onset",
    "p_end": "P end",
    "qrs_onset": "QRS onset",
    "qrs_end": "QRS end",
    "t_onset": "T onset",
    "t_end": "T end",
}
_SAME_BEAT_S = 0.1
"""Another cleaning moves a beat's time by less than this."""


@dataclass(frozen=True)
class Corrections:
    """Beats are named by their times, so that a choice outlives a change of cleaning.

    `markers_s` count from the field's R peak, in either domain. None says that a wave is absent.
    """

    trigger: str = "auto"
    excluded_s: tuple[float, ...] = ()
    included_s: tuple[float, ...] = ()
    markers_s: Mapping[str, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.trigger not in TRIGGERS:
            raise IsofieldError(f"the trigger '{self.trigger}' is none of {', '.join(TRIGGERS)}")
        for name, time_s in self.markers_s.items():
            if name not in MARKERS:
                raise IsofieldError(f"no marker is called '{name}'; they are {', '.join(MARKERS)}")
            if name.startswith("qrs") if time_s is None else not math.isfinite(time_s):
                raise IsofieldError(f"the marker {name} needs a time")

    def with_beats(self, times_s: Iterable[float], included: bool) -> "Corrections":
        chosen = [round(float(time_s), 3) for time_s in times_s]

        def others(listed: tuple[float, ...]) -> list[float]:
            return [t for t in listed if all(abs(t - one) > _SAME_BEAT_S for one in chosen)]

        return replace(
            self,
            excluded_s=tuple(sorted(others(self.excluded_s) + chosen * (not included))),
            included_s=tuple(sorted(others(self.included_s) + chosen * included)),
        )

    def with_marker(self, name: str, time_s: float | None) -> "Corrections":
        return replace(self, markers_s={**self.markers_s, name: time_s})
