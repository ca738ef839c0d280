"""The effect of a cleaning, as it is reported and stored."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any


class Spoilt(StrEnum):
    """A family of measures that cannot be trusted."""

    RHYTHM = "rhythm"
    """The heart-rate variability."""
    QRS = "qrs"
    """Every interval, and the map and the dipole at R."""
    ST = "st"
    """The ST shift, the ST–T dynamics and the ST–T integral."""
    T = "t"
    """QT, and the map and the dipole at T."""
    MOMENT = "moment"
    """The strength of a dipole."""
    FIELD = "field"
    """Every map, dipole and amplitude."""


@dataclass(frozen=True)
class Effect:
    """What a cleaning did to the subject and to the noise. What could not be measured is None."""

    subject: str | None = None
    """What was passed through the steps: `averaged beat`, `model source` or `fitted dipole`."""
    kept_percent: float | None = None
    """The share of its amplitude that came out."""
    noise_fall_db: float | None = None
    """The fall in the variance of all but the averaged beat."""
    fast_noise_fall_db: float | None = None
    """The same from sample to sample, where the sensors' own noise shows."""
    spoils: tuple[str, ...] = ()
    """What is withheld: `rhythm`, `qrs`, `st`, `t`, `moment` or `field`."""
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"spoils": list(self.spoils), "warnings": list(self.warnings)}

    @classmethod
    def stored(cls, entry: object) -> "Effect | None":
        """Read what `to_dict` gave. Another program may have written it, so no type is trusted."""
        if not isinstance(entry, Mapping):
            return None

        def number(key: str) -> float | None:
            return float(entry[key]) if isinstance(entry.get(key), int | float) else None

        def texts(key: str) -> tuple[str, ...]:
            return tuple(map(str, entry[key])) if isinstance(entry.get(key), list) else ()

        return cls(
            str(entry["subject"]) if entry.get("subject") else None,
            kept_percent=number("kept_percent"),
            noise_fall_db=number("noise_fall_db"),
            fast_noise_fall_db=number("fast_noise_fall_db"),
            spoils=texts("spoils"),
            warnings=texts("warnings"),
        )
