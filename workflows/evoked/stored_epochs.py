"""The epochs or the averages that a file holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.responses.epochs import Rejector
from isofield.processing.responses.evoked import (
    BEFORE_THE_STIMULUS,
    Epoching,
    Evoked,
    natural_order,
    weighted_mean,
)
from isofield.processing.spans import join
from isofield.recordings.cleaning.running import cleaned_blocks, mean_layout
from isofield.recordings.header import Header
from isofield.recordings.recording import Recording


def stored_responses(
    recording: Recording, pipeline: Pipeline, epoching: Epoching, rejector: Rejector
) -> Iterator[Evoked]:
    """Yield each, cleaned and under its chosen name. Only single trials can be rejected."""
    header = recording.header
    baseline_s, are_trials = _baseline_of(header, epoching), header.holds_epochs
    for condition in [c for c in header.conditions if c.averaged] or header.conditions:
        if not (name := epoching.name_of(condition.name)):
            continue
        running, span = pipeline.fork(), (condition.start, condition.stop)
        values = join(list(cleaned_blocks(recording, running, spans=[span])))
        if not are_trials or rejector.accepts(name, values):
            yield Evoked(
                name,
                condition.first_time_s
                - epoching.triggering.delay_s
                + np.arange(values.shape[1]) / recording.sampling_rate_hz,
                values,
                condition.averaged,
                operator=mean_layout(recording, running, np.arange(*span)).operator,
                baseline_s=baseline_s,
            ).without_baseline()


def _baseline_of(header: Header, epoching: Epoching) -> tuple[float, float] | None:
    """An average keeps the baseline that it was saved with, unless another is asked for."""
    if epoching.baseline_s != BEFORE_THE_STIMULUS:
        return epoching.baseline_s
    saved = [e["baseline_s"] for e in header.metadata.get("history", []) if "baseline_s" in e]
    if not saved:
        return BEFORE_THE_STIMULUS
    return (saved[-1][0], saved[-1][1]) if saved[-1] else None


def stored_averages(
    recording: Recording, pipeline: Pipeline, epoching: Epoching, rejector: Rejector
) -> list[Evoked]:
    """Return each name's mean, in which every trial counts the same."""
    stored = stored_responses(recording, pipeline, epoching, rejector)
    if not (recording.header.holds_epochs or epoching.names):
        return list(stored)
    means: dict[str, Evoked] = {}
    for one in stored:
        if (mean := means.get(one.name)) is not None:
            one = weighted_mean([mean, one], [mean.count or 1, one.count or 1], one.name)
        means[one.name] = one
    order = sorted(means, key=natural_order)
    return [replace(means[name], rejected=rejector.rejected[name]) for name in order]
