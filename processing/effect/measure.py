"""Pass the subject through a fitted pipeline, and judge what comes out."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from isofield.processing.effect.probes import (
    BEAT,
    FITTED,
    Probe,
    judged_rows,
    model_source,
    own_beat,
)
from isofield.processing.effect.removed import least_kept
from isofield.processing.effect.result import Effect, Spoilt
from isofield.processing.errors import name_some
from isofield.processing.filters.base import Filter
from isofield.processing.noise.comparison import reduction_db
from isofield.processing.noise.faults.artifacts import Artifacts
from isofield.processing.noise.faults.bad_channels import is_saturated
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.steps.operators import mean_over
from isofield.processing.steps.step import Step, run_whole
from isofield.processing.types import Array

ENOUGH_KEPT = 0.85
HIGHEST_HARMLESS_HZ = 1.0
"""A zero-phase high-pass above the heart's own rate bends the ST segment and the T wave."""
_NOISIER_DB = -1.5
"""A rise of a fifth in the noise's amplitude."""
_SHORTEST_S, _FEWEST_SAMPLES = 1.0, 32
_EDGE_S = 1.0
"""A high-pass lets drift through at an excerpt's ends."""
_ADDED = 0.5
"""The beat is raised by this share: enough to be followed, and too little to change the steps."""
_BASELINE_S, _QRS_S, _ST_T_S = (-0.12, -0.08), (-0.07, 0.07), (0.09, 0.45)
_SPIKE_S = 0.002
"""Errors are smoothed over this long: a blunted pacing spike leaves the complex as it was."""
_FLAT_T = 0.1
"""An error in ST–T counts against at least this share of the QRS complex."""
_BENT_QRS, _BENT_ST, _BENT_T = 0.2, 0.1, 0.3
"""The errors, as shares of the wave, from which edges move by about 10 ms, the ST–T dynamics
leave their range, and the T wave's end and map are another's."""
_UNSTEADY = 0.15
"""Beats that the steps make differ by this share can pass for beats of several shapes."""
_TRUE_MOMENT = 0.92
"""A probe can fare up to a tenth better than the response, which then keeps about 85 %."""
_BENT_RESPONSE = 0.3
"""A pattern with this error moves a dipole by about a centimetre."""


@dataclass(frozen=True, eq=False)
class _Passage:
    """The probe's [waves, rows, lags]: as it should come out, as maps expect it, and as it did."""

    ideal: Array
    modelled: Array
    passed: Array
    lags_s: Array

    def between(self, span_s: tuple[float, float]) -> Array:
        return np.asarray((self.lags_s >= span_s[0]) & (self.lags_s <= span_s[1]))


def _share(part: Array, whole: Array) -> float:
    return float((part * whole).sum() / max((whole**2).sum(), 1e-300))


def _percent(share: float) -> str:
    return f"{max(0, round(100 * share))} %"


def _bias(errors: Array) -> float:
    """Return the RMS of the mean of [waves, rows, lags], less what chance gives it."""
    chance = errors.var(0, ddof=1).mean() / len(errors)
    return float(np.sqrt(max((errors.mean(0) ** 2).mean() - chance, 0)))


def _harm_to_beat(passage: _Passage) -> tuple[list[Spoilt], list[str]]:
    qrs, st_t = passage.between(_QRS_S), passage.between(_ST_T_S)
    errors, beat = passage.passed - passage.modelled, passage.modelled.mean(0)
    errors = scipy.ndimage.gaussian_filter1d(errors, _SPIKE_S / np.diff(passage.lags_s)[0])
    size = max(float(np.sqrt((beat[:, qrs] ** 2).mean())), 1e-300)
    spoils, warnings = [], []
    if (bent := _bias(errors[:, :, qrs]) / size) > _BENT_QRS:
        spoils.append(Spoilt.QRS)
        warnings.append(
            f"The cleaning changes the QRS complex by {_percent(bent)}, so the intervals and the "
            "map and dipole at R are withheld."
        )
    if (spread := float(np.sqrt(errors[:, :, qrs].var(0).mean())) / size) > _UNSTEADY:
        spoils.append(Spoilt.RHYTHM)
        warnings.append(
            f"The cleaning makes like beats differ by {_percent(spread)}, so the heart-rate "
            "variability is withheld, and the shape groups may be its own."
        )
    if not st_t.any():
        return spoils, warnings
    size = max(float(np.sqrt((beat[:, st_t] ** 2).mean())), _FLAT_T * size)
    if (bent := _bias(errors[:, :, st_t]) / size) > _BENT_ST:
        spoils += [Spoilt.ST, Spoilt.T] if bent > _BENT_T else [Spoilt.ST]
        which = "QT and all measures of ST and T" if bent > _BENT_T else "the ST–T measures"
        warnings.append(
            f"The cleaning changes the ST segment and the T wave by {_percent(bent)}, "
            f"so {which} are withheld."
        )
    return spoils, warnings


def _harm_to_response(passage: _Passage, probe: Probe) -> tuple[list[Spoilt], list[str]]:
    """Judge each source at its peak. What the operator does is allowed for by the fit."""
    kept, bent, count = 1.0, 0.0, len(probe.waves)
    for turn in range(min(count, len(passage.passed))):
        passed, modelled = (x[turn::count] for x in (passage.passed, passage.modelled))
        strength = np.linalg.norm(modelled.mean(0), axis=0)
        passed, modelled = (x[:, :, strength >= strength.max() / 2] for x in (passed, modelled))
        share = _share(passed, modelled)
        kept = min(kept, share)
        if len(passed) > 1 and modelled.any():
            size = max(share, 1e-3) * np.sqrt((modelled**2).mean())
            bent = max(bent, _bias(passed - share * modelled) / size)
    # A stronger subject may fare better than the model source, which so forbids no position.
    if bent > _BENT_RESPONSE and probe.kind == FITTED:
        return [Spoilt.FIELD], [
            f"The cleaning leaves as little as {_percent(kept)} of a {probe.kind} and bends its "
            "pattern, so no dipole can be trusted."
        ]
    if kept < _TRUE_MOMENT:
        return [Spoilt.MOMENT], [
            f"The cleaning leaves as little as {_percent(kept)} of a {probe.kind}, in a way that "
            "no fit can allow for, so dipole moments are withheld."
        ]
    return [], []


def _through(pipeline: Pipeline, sample: Array) -> tuple[Array, Array | None]:
    """Return the cleaned sample, and its mean operator."""
    running = pipeline.fork()
    output, spans = np.hstack([running.process(sample), running.flush()]), running.operators()
    return output, mean_over(spans, sample.shape[1]) if spans else running.own_operator


def _run(steps: Sequence[Step], sample: Array) -> Array:
    return run_whole([copy.copy(step) for step in steps], sample)


def _intended(pipeline: Pipeline, filters: bool) -> list[Step]:
    return [s for s in pipeline.members if s.transforms or (filters and isinstance(s, Filter))]


def _cuts_slow_waves(step: Step) -> bool:
    low_hz = step.output.high_pass_hz or 0
    return low_hz > max(HIGHEST_HARMLESS_HZ, step.layout.high_pass_hz or 0)


def _passage(
    pipeline: Pipeline, probe: Probe, train: Array, passed: Array, operator: Array | None, edge: int
) -> _Passage | None:
    layout, numbers = pipeline.layout, probe.within(edge, train.shape[1] - edge)
    if len(numbers) < 2:
        return None
    # Any band may be of interest in a brain, but a heart's waves have their own.
    intended = _intended(pipeline, filters=layout.body == "head")
    modelled = _run([step for step in intended if step.operator is None], train)
    ideal = _run([step for step in intended if step.operator is not None], modelled)
    # The analysis of a heart already withholds what such a high-pass destroys.
    if layout.body == "chest":
        modelled = _run([step for step in pipeline.members if _cuts_slow_waves(step)], modelled)
    modelled = modelled if operator is None else operator @ modelled
    rows = judged_rows(layout)
    units = layout.equal_noise(rows)[:, None]
    lags_s = (np.arange(probe.waves[0].shape[1]) - probe.before) / layout.sampling_rate_hz
    cut = [probe.epochs(x[rows], numbers) / units for x in (ideal, modelled, passed)]
    level = (lags_s >= _BASELINE_S[0]) & (lags_s <= _BASELINE_S[1])
    level[0] |= not level.any()
    ideal, modelled, passed = (x - x[:, :, level].mean(2, keepdims=True) for x in cut)
    return _Passage(ideal, modelled, passed, lags_s)


def _clipping(sample: Array, layout: Layout) -> Effect:
    rows = layout.pick(MEASURING)
    if not len(rows) or not len(clipped := rows[is_saturated(sample[rows])]):
        return Effect()
    names = name_some((layout.names[row] for row in clipped), 3)
    warning = (
        f"{len(clipped)} of {len(rows)} channels in use are clipped ({names}), so maps, dipoles "
        "and amplitudes are withheld. Mark a few bad, or record again with a wider range."
    )
    return Effect(spoils=(Spoilt.FIELD.value,), warnings=(warning,))


def _with_noise(
    effect: Effect, before: Array, after: Array, layouts: tuple[Layout, Layout]
) -> Effect:
    falls = (
        reduction_db(before, after, *layouts),
        reduction_db(np.diff(before), np.diff(after), *layouts),
    )
    fall, fast = (None if one is None else round(one, 1) + 0.0 for one in falls)
    warnings = effect.warnings
    if fast is not None and fast < _NOISIER_DB:
        warnings += (f"The cleaning raises the noise from sample to sample by {-fast:.1f} dB.",)
    return replace(effect, noise_fall_db=fall, fast_noise_fall_db=fast, warnings=warnings)


def _with_subject(effect: Effect, passage: _Passage, probe: Probe, pipeline: Pipeline) -> Effect:
    kept, body = _share(passage.passed, passage.ideal), pipeline.layout.body
    spoils, warnings = (
        _harm_to_beat(passage) if body == "chest" else _harm_to_response(passage, probe)
    )
    if kept < ENOUGH_KEPT and not spoils:
        is_spatial = body == "head" or not any(map(_cuts_slow_waves, pipeline.members))
        allowed = " Maps and dipoles allow for that." if is_spatial else ""
        warnings.append(
            f"The cleaning keeps only {_percent(kept)} of the {probe.kind}, so the channels' "
            f"amplitudes are too low.{allowed}"
        )
    return replace(
        effect,
        subject=probe.kind,
        kept_percent=round(100 * kept, 1),
        spoils=(*effect.spoils, *(one.value for one in spoils)),
        warnings=(*effect.warnings, *warnings),
    )


def measure_effect(
    pipeline: Pipeline,
    sample: Array,
    source: Layout,
    beats: Array | None = None,
    probe: Probe | None = None,
) -> Effect:
    """Measure what a fitted pipeline does to an unbroken [channels, samples] of its input.

    The subject is the `probe`, or the averaged beat, or a model source. It is added to the sample
    and followed by the difference that it makes, so steps that adapt to the data are judged too.
    `beats` are the samples of the QRS complexes, where they are known.
    """
    layout, rate = pipeline.layout, source.sampling_rate_hz
    source = source.with_bad([row for row, channel in enumerate(layout.channels) if channel.bad])
    if sample.shape[1] < max(_SHORTEST_S * rate, _FEWEST_SAMPLES) or not len(judged_rows(source)):
        return Effect()
    effect = _clipping(sample, source)
    # A probe keeps still under the array, so it joins after any correction of movement.
    moving, pipeline = pipeline.split()
    if not moving.is_empty:
        sample, source = _through(moving, sample)[0], moving.layout
    if pipeline.is_empty:
        return effect
    if probe is None and source.body == "chest":
        repairs = [step for step in pipeline.members[:1] if isinstance(step, Artifacts)]
        probe = own_beat(_run(repairs, sample), source, beats)
    probe = probe or model_source(sample, source)
    edge = min(round(_EDGE_S * rate), sample.shape[1] // 8)
    inner, (output, operator) = np.s_[:, edge:-edge], _through(pipeline, sample)
    noise = sample, output
    if probe is not None:
        train, added = probe.train(sample.shape[1]), _ADDED if probe.kind == BEAT else 1.0
        passed = (_through(pipeline, sample + added * train)[0] - output) / added
        if passage := _passage(pipeline, probe, train, passed, operator, edge):
            effect = _with_subject(effect, passage, probe, pipeline)
        if probe.kind == BEAT:
            noise = sample - train, output - passed
    if probe is None or probe.kind != BEAT:
        filtered = _run(_intended(pipeline, filters=True), sample)
        if (kept := least_kept(filtered[inner], output[inner], source, ENOUGH_KEPT)) is not None:
            warning = (
                "What the cleaning removes holds a strong source that looks like the subject's: "
                f"{_percent(kept)} of it is kept."
            )
            effect = replace(effect, warnings=(*effect.warnings, warning))
    return _with_noise(effect, noise[0][inner], noise[1][inner], (source, layout))
