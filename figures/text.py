"""Numbers as people read them."""

from typing import Any

import numpy as np

Rows = list[tuple[str, str]]


NOT_MEASURED = "–"


def quantity(value: Any, unit: str = "", digits: int = 0) -> str:
    if value is None:
        return NOT_MEASURED
    numbers = ", ".join(f"{round(v, digits) + 0.0:.{digits}f}" for v in np.atleast_1d(value))
    text = f"({numbers})" if isinstance(value, list | tuple) else numbers
    return f"{text}{'' if unit == '°' else ' '}{unit}".strip()


def clock(seconds: float) -> str:
    minutes, seconds = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        if minutes >= 60
        else f"{minutes}:{seconds:02}"
    )


def lasting(seconds: float) -> str:
    """Return a time that is only an estimate."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"


def sentence(text: str) -> str:
    """Return a one-line error as a sentence. One that starts with a file's name keeps its case."""
    first = text.split(" ")[0]
    return (text[:1].upper() + text[1:] if first.isalpha() else text).rstrip(".") + "."
