from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isofield.processing import IsofieldError, Pipeline
from isofield.processing.sensors.presets import preset_layout
from isofield.processing.steps.spec import StepSpec, specs_from_json, specs_to_json
from isofield.recordings.cleaning.running import cleaned_span
from support.signals import in_memory, plain_layout, rms, simulated, through

PIPELINES = [
    ("auto",),
    ("notch", "bandpass low=8 high=45", "derivative"),
    ("hfc order=2", "bandpass low=1"),
]
WINDOWED = ("tsss order_in=3 order_out=1 window_s=1.5",)


@cache
def fitted(steps):
    samples, layout, _ = simulated(9, array="chest36", environment="ward", rate=400, ecg=True)
    samples[:, 1500:1640], samples[3, 700], samples[:, 2200:2202] = np.nan, np.nan, np.nan
    pipeline = Pipeline(steps, layout)
    pipeline.fit(samples)
    return pipeline, samples, through(pipeline, samples), layout


@given(
    st.sampled_from([*PIPELINES, WINDOWED]), st.lists(st.integers(1, 900), min_size=1, max_size=4)
)
def test_result_does_not_depend_on_the_block_size(steps, sizes):
    pipeline, samples, whole, _ = fitted(steps)
    edges = np.cumsum(np.resize([*sizes, 60], 400))
    blocks = [
        pipeline.process(b) for b in np.split(samples, edges[edges < samples.shape[1]], axis=1)
    ]
    pieces = np.concatenate([*blocks, pipeline.flush()], axis=1)
    np.testing.assert_array_equal(np.isnan(pieces), np.isnan(samples))
    assert np.nanmax(np.abs(pieces - whole)[:36]) < 1e-5 * np.nanstd(whole[:36])


@pytest.mark.parametrize("steps", [*PIPELINES, WINDOWED])
def test_finishing_with_a_block_equals_processing_and_flushing_it(steps):
    pipeline, samples, whole, _ = fitted(steps)
    pipeline, cut = pipeline.fork(), samples.shape[1] - 1700
    found = np.hstack([pipeline.process(samples[:, :cut]), pipeline.finish(samples[:, cut:])])
    np.testing.assert_allclose(found[:36], whole[:36], atol=1e-5 * np.nanstd(whole[:36]))


@pytest.mark.parametrize("steps", PIPELINES)
def test_a_page_shows_what_cleaning_the_whole_file_gives(steps):
    pipeline, samples, whole, layout = fitted(steps)
    page = cleaned_span(in_memory(samples, layout), pipeline, 3150, 3400)
    assert np.abs(page - whole[:, 3150:3400])[:36].max() < 1e-3 * np.nanstd(whole[:36])


def test_output_lags_by_no_more_than_the_stated_latency():
    pipeline = Pipeline(["notch hz=50", "bandpass low=1 high=40"], plain_layout(1))
    given_out = np.cumsum([pipeline.process(np.ones((1, 7))).shape[1] for _ in range(700)])
    lag_s = (7 * np.arange(1, 701) - given_out)[400:] / 1000
    assert pipeline.latency_s - 0.03 < lag_s.max() <= pipeline.latency_s


def test_nothing_rings_across_a_gap():
    samples = np.repeat([[0, np.nan, 1e-8]], 3000, axis=1)
    cleaned = through(Pipeline(["bandpass low=1 high=40"], plain_layout(1)), samples, 500)
    np.testing.assert_array_equal(np.isnan(cleaned), np.isnan(samples))
    assert np.nanmax(np.abs(cleaned)) < 1e-15


def test_missing_bad_channel_spoils_no_other():
    layout = preset_layout("hex19").with_bad([4])
    samples = np.random.default_rng(0).normal(size=(19, 2000))
    samples[4] = np.nan
    cleaned = through(
        Pipeline(["bad-channels detect=no", "hfc", "bandpass high=40"], layout), samples
    )
    assert np.isnan(cleaned).any(1).tolist() == [row == 4 for row in range(19)]


def test_input_is_left_as_it_was():
    pipeline, samples, *_ = fitted(PIPELINES[0])
    copy = samples.copy()
    through(pipeline, copy, 100)
    np.testing.assert_array_equal(copy, samples)


def test_hfc_removes_a_uniform_field_and_with_order_two_a_gradient():
    layout = preset_layout("opm192")
    sensors = [channel.sensor for channel in layout.channels]
    gradient = np.array([[1, 2, 0], [2, -3, 1], [0, 1, 2.0]])
    fields = np.array([[s.normal @ (1, 2, 3), s.normal @ gradient @ s.position] for s in sensors])
    first, second = (
        through(Pipeline(["bad-channels detect=no", f"hfc order={n}"], layout), fields)
        for n in (1, 2)
    )
    assert rms(first[:, 0]) < 1e-12 and rms(second) < 1e-12
    assert rms(first[:, 1]) > 0.5 * rms(fields[:, 1])


def test_auto_leaves_a_clean_recording_alone():
    noise = np.random.default_rng(0).normal(size=(36, 3000)) * 1e-13
    pipeline = Pipeline(["auto"], preset_layout("chest36", 300))
    pipeline.fit(noise)
    assert pipeline.steps == []
    np.testing.assert_array_equal(through(pipeline, noise), noise)


@pytest.mark.parametrize("array", ["chest36", "hex37", "chest384"])
@pytest.mark.parametrize("environment", ["light", "ward"])
def test_auto_keeps_the_r_wave_when_it_learns_from_only_four_seconds(array, environment):
    for seed in range(1 if array == "chest384" else 6):
        settings = {"array": array, "seed": seed, "rate": 400}
        samples, layout, _ = simulated(4, environment=environment, **settings)
        quiet = simulated(4, **settings)[0][:-1]
        r_wave = quiet[:, np.linalg.norm(quiet, axis=0).argmax()]
        pipeline = Pipeline(["auto"], layout)
        pipeline.fit(samples)
        operator = pipeline.layout.after(np.eye(len(samples))).operator
        # Removing the gradients has its price, and the learnt patterns may cost no more than that.
        plain = Pipeline(["bad-channels detect=no", "hfc order=2"], layout).layout.operator
        kept, unavoidable = (rms(matrix[:-1, :-1] @ r_wave) for matrix in (operator, plain))
        assert kept > 0.9 * unavoidable, seed


@pytest.mark.parametrize("environment", ["shielded", "ward"])
def test_auto_marks_exactly_the_faulty_channels(environment):
    faults = ("dead", "noisy", "saturated", "hum")
    samples, layout, truth = simulated(6, environment=environment, faults=faults, ecg=True)
    pipeline = Pipeline(["auto"], layout)
    pipeline.fit(samples)
    assert {c.name for c in pipeline.layout.channels if c.bad} == set(truth["faults"].values())


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("smooth", "no step is called 'smooth'"),
        ("bandpass lo=1", "it takes low, high"),
        ("bandpass low=abc", "cannot use 'abc' for low"),
        ("bandpass low=nan", "cannot use 'nan' for low"),
        ("bandpass low=40 high=1", "must be above"),
        ("bandpass high=600", "half the sampling rate"),
        ("notch 50", "expected key=value"),
        ("notch hz=700", "cannot remove 700 Hz"),
        ("hfc", "needs the sensor geometry"),
        ("ssp", "stores no projectors"),
        ("sss", "needs the sensor geometry"),
        ("reference", "no channel is of kind ref"),
        ("reference channels=C1,X", "no channel is called X"),
        ("artifacts", "8 or more good magnetic channels"),
        ("sensor-noise", "8 or more good magnetic or EEG"),
    ],
)
def test_step_that_cannot_work_says_why_before_it_runs(step, cause):
    with pytest.raises(IsofieldError, match=cause):
        Pipeline([step], plain_layout(3))


def test_unfitted_pipeline_refuses_to_process():
    with pytest.raises(IsofieldError, match="must learn first"):
        Pipeline(["auto"], plain_layout(1)).process(np.zeros((1, 5)))


def test_steps_survive_json_and_text():
    specs = [StepSpec.parse(r"ssp empty_room='C:\my room.h5'"), StepSpec.parse("notch hz=50")]
    assert specs[0].parameters == {"empty_room": r"C:\my room.h5"}
    assert specs_from_json(specs_to_json(specs)) == [StepSpec.parse(str(s)) for s in specs] == specs
    with pytest.raises(IsofieldError, match="newer Isofield"):
        specs_from_json(specs_to_json(specs) | {"format_version": 2})
