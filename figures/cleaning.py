"""Cleaning steps in plain words."""

from collections.abc import Iterable

from isofield.figures.text import Rows
from isofield.processing.effect.result import Effect
from isofield.processing.pipeline.registry import STEPS
from isofield.processing.settings import make_settings
from isofield.processing.steps.spec import StepSpec

_PLAIN = {
    "auto": "automatic",
    "calibration": "calibration applied",
    "derivative": "rate of change",
    "bad-channels": "faulty channels left out",
    "artifacts": "spikes and jumps repaired",
    "reference": "reference sensors subtracted",
    "hfc": "distant fields removed",
    "ica": "heartbeats and blinks removed",
    "amm": "outside and nearby interference removed",
    "resample": "resampled",
    "ctf-gradient": "synthetic gradiometers",
    "interference": "interference removed",
    "movement": "movement corrected",
    "ssp": "interference removed",
    "sss": "outside fields removed",
    "tsss": "outside and nearby interference removed",
    "sensor-noise": "sensor noise lowered",
    "subsets": "sensor noise lowered",
}


def _band(spec: StepSpec) -> str:
    band = make_settings(STEPS["bandpass"].Settings, spec.parameters)
    low, high = getattr(band, "low", None), getattr(band, "high", None)
    if low and high:
        return f"{low:g}–{high:g} Hz kept"
    return f"drift below {low:g} Hz removed" if low else f"up to {high:g} Hz kept"


def _plain(step: str) -> str:
    spec = StepSpec.parse(step)
    if spec.name == "bandpass":
        return _band(spec)
    if spec.name == "notch":
        return (
            f"{spec.parameters['hz']} Hz hum removed"
            if "hz" in spec.parameters
            else "mains hum removed"
        )
    return _PLAIN.get(spec.name, spec.name)


def in_plain_words(steps: Iterable[str]) -> str:
    """Return what the steps do, for a reader who does not know their names."""
    return ", ".join(dict.fromkeys(map(_plain, steps))) or "none"


def _fall(db: float) -> str:
    return f"{abs(db):.1f} dB {'less' if db >= 0 else 'more'}"


def effect_rows(effect: Effect) -> Rows:
    """Return the share of the subject that a cleaning kept, beside the noise that fell."""
    rows = []
    if effect.kept_percent is not None:
        rows.append(("Subject kept", f"{effect.kept_percent:.0f} % of the {effect.subject}"))
    if effect.noise_fall_db is not None and effect.fast_noise_fall_db is not None:
        fall, fast = _fall(effect.noise_fall_db), _fall(effect.fast_noise_fall_db)
        rows.append(("Noise level", f"{fall}; from sample to sample, {fast}"))
    return rows
