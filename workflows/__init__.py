"""Whole jobs, one function each. Only the names in `__all__` are public.

Each is imported when it is first used, so that a script pays only for the jobs that it does.
"""

import importlib
from typing import Any

_HOMES: dict[str, str] = {
    "calibrate": "calibration.running",
    "save_schedule": "calibration.running",
    "apply_calibration": "calibration.storing",
    "save_calibration": "calibration.storing",
    "list_calibrations": "calibration.history",
    "compare_calibrations": "calibration.history",
    "restore_calibration": "calibration.history",
    "CalibrationResult": "calibration.result",
    "design": "gradiometers",
    "Design": "gradiometers",
}
"""The module of each public name."""

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
