"""The independent components of a recording, and which of them `ica` removes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isofield.processing.noise.components.step import Ica
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.settings import make_settings
from isofield.processing.signals.spectrum import power_spectrum
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning.running import fitted_pipeline
from isofield.recordings.header import Header
from isofield.recordings.recording import Recording
from isofield.workflows.files.cleaning import CleaningSettings
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result, rounded


@dataclass(frozen=True, eq=False)
class Component(Result):
    number: int
    """As `remove=` of the step takes it."""
    share_percent: float
    """Of the variance from 1 to 45 Hz."""
    kind: str
    """`heart`, `blink`, or empty."""
    reason: str
    removed: bool
    pattern: Array = field(repr=False, metadata=BEHIND)
    """Its RMS in each channel, with a sign."""
    course: Array = field(repr=False, metadata=BEHIND)
    """Over the span that the step learnt from, with unit variance."""
    power: Array = field(repr=False, metadata=BEHIND)
    """Its spectrum, at `frequencies_hz`."""


@dataclass(frozen=True, eq=False)
class Components(Result):
    """The independent components, from the strongest to the weakest."""

    file: str
    simulated: bool
    steps: tuple[str, ...]
    fingerprint: str
    """Changes with the components. As `chosen_on=` of the step, it guards a choice by number."""
    components: tuple[Component, ...]
    warnings: tuple[str, ...]
    rate_hz: float = field(metadata=BEHIND)
    frequencies_hz: Array = field(repr=False, metadata=BEHIND)
    header: Header = field(repr=False, metadata=BEHIND)


@keywords_of(CleaningSettings)
def components(
    recording: Recording, *, progress: Progress = no_progress, **options: Any
) -> Components:
    """Show what the step `ica` finds. It is added to the steps if they lack it."""
    settings = make_settings(CleaningSettings, options)
    progress(0)
    specs = list(settings.specs or ())
    if any(spec.name == Ica.name and spec.enabled for spec in specs):
        pipeline = settings.fitted(recording)
    else:
        pipeline = fitted_pipeline(recording, [*specs, StepSpec(Ica.name)])
    found = components_of(recording, pipeline)
    assert found is not None
    return found


def components_of(recording: Recording, pipeline: Pipeline) -> Components | None:
    """Return what a fitted pipeline's `ica` has found, if it has one."""
    if not isinstance(step := pipeline.step_named(Ica.name), Ica):
        return None
    found = step.found
    frequencies, power = power_spectrum(found.unmixing @ found.wide, found.rate_hz)
    shares, patterns = found.shares, np.transpose(found.patterns)
    return Components(
        str(recording.opened_as),
        recording.header.is_simulated,
        tuple(pipeline.steps),
        step.fingerprint,
        tuple(
            Component(
                n + 1,
                rounded(shares[n], 1, 100),
                verdict.kind,
                verdict.reason,
                n in step.removed,
                patterns[n],
                found.courses[n],
                power[n],
            )
            for n, verdict in enumerate(step.verdicts)
        ),
        tuple(recording.warnings),
        found.rate_hz,
        frequencies,
        Header.in_si(step.layout, metadata=recording.header.metadata),
    )


def with_choice(
    specs: Sequence[StepSpec], found: Components, removed: Collection[int] | None
) -> list[StepSpec]:
    """Return the steps with `ica` removing these numbers, or with None choosing by itself."""
    at = max(n for n, spec in enumerate(specs) if spec.name == Ica.name and spec.enabled)
    kept = {k: v for k, v in specs[at].parameters.items() if k not in ("remove", "chosen_on")}
    if removed is not None:
        numbers = ",".join(map(str, sorted(removed))) or "none"
        kept |= {"remove": numbers, "chosen_on": found.fingerprint}
    return [*specs[:at], replace(specs[at], parameters=kept), *specs[at + 1 :]]
