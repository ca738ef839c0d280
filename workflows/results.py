"""What every result is: a frozen object, from which its JSON is made last."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import Enum
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

Json = dict[str, Any]
Vector = tuple[float, float, float]

BEHIND = MappingProxyType({"in_json": False})
"""Marks a field that the JSON leaves out: `field(repr=False, metadata=BEHIND)`."""


@dataclass(frozen=True, eq=False)
class Result:
    """Its attributes are its JSON keys, with the very values that the JSON has.

    What could not be measured is None. Lists are tuples.
    """

    def to_dict(self) -> Json:
        """Return what the command prints with `--json`."""
        absent = self.absent_keys()
        return {
            entry.name: as_json(getattr(self, entry.name))
            for entry in fields(self)
            if entry.metadata.get("in_json", True) and entry.name not in absent
        }

    def absent_keys(self) -> tuple[str, ...]:
        """Return the keys that do not apply to this result, and that its JSON leaves out."""
        return ()


def as_json(value: Any) -> Any:
    """Return a result, or any part of one, in JSON's own types."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: as_json(part) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return [as_json(part) for part in value]
    if isinstance(value, Enum):
        return value.value
    return str(value) if isinstance(value, Path) else value


def rounded(value: Any, digits: int, factor: float = 1.0) -> Any:
    """Return a number, or an array as tuples, times `factor`. None stands for what is missing."""
    if value is None or not np.isfinite(value).all():
        return None
    return _as_tuples((np.round(np.multiply(value, factor), digits) + 0.0).tolist())


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def significant(value: Any, digits: int = 4) -> float | None:
    return float(f"{value:.{digits}g}") if np.isfinite(value) else None


@dataclass(frozen=True, eq=False)
class Failure(Result):
    """A file that could not be worked on, among several."""

    file: str
    error: str
