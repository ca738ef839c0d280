"""Whole jobs, one function each. Only the names in `__all__` are public.

Each is imported when it is first used, so that a script pays only for the jobs that it does.
"""

import importlib
from typing import Any

_HOMES = {
    "analyse": "cardiac.analysis",
    "analyse_many": "cardiac.batch",
    "annotate": "editing",
    "apply_calibration": "calibration.storing",
    "average": "evoked.averaging",
    "average_study": "studies.study",
    "calibrate": "calibration.running",
    "clean": "files.cleaning",
    "clean_study": "studies.runs",
    "compare": "cardiac.comparison",
    "compare_calibrations": "calibration.history",
    "components": "meg.components",
    "describe": "files.description",
    "design": "gradiometers",
    "export": "files.exporting",
    "fit_dipoles": "evoked.fitting",
    "fit_study": "studies.study",
    "follow_movement": "signals.movement",
    "image_sources": "meg.imaging",
    "list_calibrations": "calibration.history",
    "make_array": "calibration.arrays",
    "place": "meg.placing",
    "plan_calibration": "calibration.planning",
    "quality": "signals.checking",
    "restore_calibration": "calibration.history",
    "save_calibration": "calibration.storing",
    "save_schedule": "calibration.running",
    "simulate": "files.simulation",
    "spectrum": "signals.spectra",
    "time_frequency": "meg.time_frequency",
    "verify": "files.verifying",
}
"""The module of each public name."""

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
