"""A recording's pass band, from what a vendor's header or an earlier release stored."""

import math
from contextlib import suppress
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.steps.spec import StepSpec


def _edge_hz(value: Any, layout: Layout) -> float | None:
    """Return a filter's edge, or None where headers put zero or half the rate for "no filter"."""
    try:
        hz = float(value)
    except (TypeError, ValueError):
        return None
    nyquist = layout.sampling_rate_hz / 2
    if not 0 < hz < nyquist or math.isclose(hz, nyquist, rel_tol=1e-6):
        return None
    return float(f"{hz:.7g}")  # FIF stores 0.1 as a 32-bit float


def with_stated_band(layout: Layout, high_pass: Any, low_pass: Any) -> Layout:
    """Narrow the band to two edges from a file. What is not a usable frequency is ignored."""
    return layout.filtered(_edge_hz(high_pass, layout), _edge_hz(low_pass, layout))


def with_band_from_history(layout: Layout, metadata: Any) -> Layout:
    """Work out the band of a file that does not state it, from its source and its cleaning.

    Another program may have written the metadata, so no part of it is trusted.
    """
    vendor = _entry(metadata, "vendor", dict)
    layout = with_stated_band(layout, vendor.get("highpass"), vendor.get("lowpass"))
    for entry in _entry(metadata, "history", list):
        for text in _entry(entry, "steps", list):
            with suppress(IsofieldError):
                if (step := StepSpec.parse(str(text))).name == "bandpass":
                    edges = step.parameters.get("low"), step.parameters.get("high")
                    layout = with_stated_band(layout, *edges)
    return layout


def _entry(content: Any, key: str, kind: type[Any]) -> Any:
    value = content.get(key) if isinstance(content, dict) else None
    return value if isinstance(value, kind) else kind()
