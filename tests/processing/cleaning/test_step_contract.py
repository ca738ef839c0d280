"""What every registered step promises, in its exact form and in its causal one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from isofield.processing import Pipeline
from isofield.processing.pipeline.registry import STEPS
from isofield.processing.sensors.calibration import Calibration, Trim
from isofield.processing.sensors.gradients import Gradients, Weights
from isofield.processing.steps.step import Step
from isofield.recordings import open_recording
from isofield.recordings.cleaning.lazy import cleaned
from isofield.recordings.cleaning.running import cleaned_blocks, mean_layout
from isofield.recordings.exports.export import ExportOptions, prepared
from isofield.recordings.saved.calibrations import write_calibration
from support.moving import chest_scan, coil_table
from support.signals import in_memory, plain_layout, rms, simulated, through

RATE = 250
SMALL_EXPANSION = "order_in=4 order_out=1"
PARAMETERS = {
    "calibration": "file={folder}/calibration.json",
    "reference": "channels=P01X,P02Y",
    "movement": "sources={folder}/coils.csv",
    "gradiometer": "along=x",
    "ssp": "empty_room={folder}/room.h5",
    "ica": "components=8 remove=1",
    "amm": "window_s=4",
    "resample": "hz=100",
    "ctf-gradient": "order=1",
    "sss": SMALL_EXPANSION,
    "tsss": f"{SMALL_EXPANSION} window_s=2",
    "subsets": f"{SMALL_EXPANSION} window_s=2",
}


@cache
def scan(array):
    samples, layout, _ = simulated(7, array=array, environment="light", rate=RATE)
    samples[5, 900] += 1e-9
    samples[9, 1200:] += 1e-9
    return samples, layout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("named")
    in_memory(*scan("opm192")).save(folder / "room.h5")
    coil_table(folder / "coils.csv")
    trims = {"P01X": Trim(gain=1.1, delay_s=0.003)}
    write_calibration(folder / "calibration.json", Calibration("Lab", "2020-01-01", trims))
    return folder


@pytest.mark.parametrize("live", [False, True], ids=["exact", "causal"])
@pytest.mark.parametrize("name", STEPS)
def test_step_keeps_its_latency_whatever_the_block_size(name, live, folder):
    samples, layout = scan("chest36" if name in ("auto", "gradiometer") else "opm192")
    if name == "ctf-gradient":
        weights = Weights(layout.names[2:4], layout.names[:2], np.full((2, 2), 0.3))
        layout = replace(layout, gradients=Gradients(0, {1: weights}))
    if name == "movement":
        samples, layout, *_ = chest_scan(4, lasting_s=0.3)
    rate = layout.sampling_rate_hz
    text = f"{name} {PARAMETERS.get(name, '')}".format(folder=folder.as_posix())
    pipeline = Pipeline([text], layout, live=live)
    pipeline.fit(samples)
    whole, rows = through(pipeline.fork(), samples), layout.pick(("mag", "grad"))
    edges = np.cumsum(np.resize([1, 7, 30, 2, 113], 200))
    edges = edges[edges < samples.shape[1]]
    blocks = [pipeline.process(block) for block in np.split(samples, edges, axis=1)]
    pieces = np.concatenate([*blocks, pipeline.flush()], axis=1)

    assert whole.shape == samples.shape
    assert np.abs(pieces - whole)[rows].max() <= 1e-5 * rms(whole[rows])
    lags = edges - np.cumsum([block.shape[1] for block in blocks[:-1]])
    # The exact filters wait at first for a trend to continue.
    assert lags[0 if live else 10 :].max() <= round(pipeline.latency_s * rate)
    assert not live or pipeline.latency_s <= 0.1
    if pipeline.layout.operator is None:
        assert pipeline.own_operator is None
    else:
        np.testing.assert_allclose(pipeline.own_operator, pipeline.layout.operator, atol=1e-9)


def causal_gain(step, hz):
    wave = np.sin(2 * np.pi * hz * np.arange(20_000) / 1000)[None]
    output = through(Pipeline([step], plain_layout(1), live=True), wave + 5e4)
    return output[:, 10_000:].std() / wave.std()


def test_causal_filters_pass_their_band_and_stop_the_rest():
    assert causal_gain("bandpass low=1 high=40", 10) == pytest.approx(1, abs=0.01)
    assert max(causal_gain("bandpass low=1 high=40", hz) for hz in (0.1, 150)) < 0.011
    assert causal_gain("notch hz=50", 40) == pytest.approx(1, abs=0.01)
    assert max(causal_gain("notch hz=50", hz) for hz in (50.2, 149.8)) < 0.011


@pytest.mark.parametrize("high_hz", [2, 3, 5, 40])
def test_causal_filters_show_a_pulse_within_a_tenth_of_a_second(high_hz):
    pulse = np.exp(-(((np.arange(3000) - 2000) / 10) ** 2))[None]
    steps = ["notch hz=50", f"bandpass low=0.5 high={high_hz}"]
    assert 0 <= through(Pipeline(steps, plain_layout(1), live=True), pulse).argmax() - 2000 <= 100


class Fading(Step):
    """Multiplies the first channel by 1 in a span's first second, then by 1/2, then by 1/3."""

    name, period, remembers = "fading", 100, True
    _position = 0

    def process(self, block):
        at = self._position + np.arange(block.shape[1])
        for start in at[at % 100 == 0].tolist():
            self.report_operator(start, np.diag([1 / (1 + start // 100), 1]))
        self._position += block.shape[1]
        return block / [1 + at // 100, 1 + 0 * at]

    def flush(self):
        self._position = 0
        return super().flush()


@pytest.fixture
def steady(monkeypatch):
    """Ones that have been through an operator which does not commute with the step's."""
    monkeypatch.setitem(STEPS, "fading", Fading)
    mixing = np.array([[1, 0.5], [0, 1]])
    samples = np.repeat(mixing.sum(1, keepdims=True), 450, axis=1)
    samples[:, 200:250] = np.nan
    return in_memory(samples, plain_layout(2, 100).after(mixing))


def test_an_averages_operator_is_the_mean_of_those_of_its_trials(steady):
    running = Pipeline(["fading"], steady.layout)
    output = np.hstack(list(cleaned_blocks(steady, running)))
    trials = [10, 150, 260, 360, 370]
    operator = mean_layout(steady, running, trials).operator
    np.testing.assert_allclose(operator, [[0.7, 0.35], [0, 1]])
    np.testing.assert_allclose(operator.sum(1), output[:, trials].mean(1))


def test_changing_operator_survives_saving_cropping_and_more_cleaning(steady, tmp_path):
    once = cleaned(steady, Pipeline(["fading"], steady.layout))
    once.save(tmp_path / "a.h5")
    with open_recording(tmp_path / "a.h5") as stored:
        assert [span.start for span in stored.header.operators] == [0, 100, 250, 350]
        part = prepared(stored, ExportOptions(1.2, 1.9))
        twice = cleaned(once, Pipeline(["fading"], once.layout))
        for recording, trials in ((stored, [10, 150, 360]), (part, [5]), (twice, [10, 360])):
            layout = mean_layout(recording, Pipeline([], recording.layout), trials)
            np.testing.assert_allclose(layout.operator.sum(1), recording.read()[:, trials].mean(1))
