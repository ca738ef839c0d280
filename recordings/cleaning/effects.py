"""What a pipeline does to a recording's subject, and what earlier cleanings did."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from isofield.processing.effect.measure import measure_effect
from isofield.processing.effect.probes import Probe
from isofield.processing.effect.result import Effect
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.steps.gaps import longest_span
from isofield.recordings.cleaning.files import learning_span
from isofield.recordings.header import Header
from isofield.recordings.recording import Recording

_EXCERPT_S = {"chest": (8.0, 14.0), "head": (4.0, 10.0)}
"""The least and the most: a handful of beats or responses, or a dozen."""
_EXCERPT_VALUES = 1_200_000
"""Between those, so many values keep the measurement quicker than the learning."""


def excerpt(recording: Recording) -> tuple[int, int]:
    """Return the samples on which the effect is measured."""
    (start, stop), rate = learning_span(recording), recording.sampling_rate_hz
    least, most = (round(seconds * rate) for seconds in _EXCERPT_S[recording.layout.body])
    length = int(np.clip(_EXCERPT_VALUES // len(recording.channels), least, most))
    start += max(0, stop - start - length) // 2
    return start, min(stop, start + length)


def effect_on(
    recording: Recording, pipeline: Pipeline, beats_s: ArrayLike = (), probe: Probe | None = None
) -> Effect:
    """Measure a fitted pipeline's effect. A probe's samples count from the start of `excerpt`."""
    if recording.header.conditions:
        return Effect()
    start, stop = excerpt(recording)
    sample = longest_span(recording.read(start, stop), recording.layout)
    beats = np.round(np.multiply(beats_s, recording.sampling_rate_hz)).astype(int)
    beats = beats[(beats >= start) & (beats < stop)] - start
    known = beats if sample.shape[1] == stop - start else None
    return measure_effect(pipeline, sample, recording.layout, known, probe)


def earlier_effects(header: Header) -> list[Effect]:
    entries = header.metadata.get("history", [])
    return [effect for entry in entries if (effect := Effect.stored(entry.get("effect")))]


def together(effects: Sequence[Effect]) -> Effect:
    """Return the figures of the last that has any, with all that any of them spoils."""
    shown = next((one for one in reversed(effects) if one.noise_fall_db is not None), None)
    return replace(
        next((one for one in reversed(effects) if one.subject), shown or Effect()),
        spoils=tuple(dict.fromkeys(name for one in effects for name in one.spoils)),
        warnings=tuple(dict.fromkeys(text for one in effects for text in one.warnings)),
    )
