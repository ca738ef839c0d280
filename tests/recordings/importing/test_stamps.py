import numpy as np
import pytest

from isofield.recordings import open_recording
from isofield.recordings.labs.stamps import StampedStream
from support.files.lab_files import xdf_file

RATE = 500
NUMBERS = np.arange(3000)
CHUNK_JITTER = np.random.default_rng(0).uniform(0, 0.008, 300).repeat(10)


def losses(numbers, stamps, arrivals=None, chunk=10, rate=RATE):
    """Return {first sample after a gap: samples lost}. Unless told, chunks come when stamped."""
    stream, packets = StampedStream(rate, np.empty((0, 1))), []
    arrivals = stamps if arrivals is None else arrivals
    for start in range(0, len(numbers), chunk):
        span = slice(start, start + chunk)
        stream.push(np.empty((0, 1)), np.empty(0), arrivals[span][-1])
        packets += stream.packets()
        stream.push(numbers[span, None], stamps[span], arrivals[span][-1])
        packets += stream.packets()
    packets += stream.packets(final=True)
    np.testing.assert_array_equal(np.concatenate([p.samples[:, 0] for p in packets]), numbers)
    return {int(p.samples[0, 0]): p.lost for p in packets if p.lost != 0}


def test_exact_stamps_show_even_one_lost_sample():
    kept = np.delete(NUMBERS, [55, *range(1000, 1700), 1712, 1713])
    assert losses(kept, 1e5 + kept / RATE) == {56: 1, 1700: 700, 1714: 2}


@pytest.mark.parametrize(
    "stamps",
    [
        NUMBERS / RATE + CHUNK_JITTER,
        NUMBERS / RATE + (NUMBERS // 10) * 0.001,
        np.maximum.accumulate(NUMBERS / RATE + 0.8 * (NUMBERS == 1000)),
        np.floor(NUMBERS / RATE * 100) / 100,
    ],
    ids=["jitter", "a slow sender", "a pause and a burst", "a coarse clock"],
)
def test_late_stamps_are_no_loss(stamps):
    assert losses(NUMBERS, stamps) == {}


def test_gap_in_jittery_stamps_has_about_its_length():
    kept = np.r_[:1000, 1400:3000]
    assert losses(kept, (NUMBERS / RATE + CHUNK_JITTER)[kept]) == {1400: pytest.approx(400, abs=3)}


@pytest.mark.parametrize("leap_s", [15, -15, -4, 1.8e9])
@pytest.mark.parametrize("stop", [1010, 3000])
def test_stamps_that_leap_in_unbroken_data_are_no_loss(leap_s, stop):
    stamps = NUMBERS / RATE + CHUNK_JITTER
    leapt = stamps + leap_s * ((NUMBERS >= 1000) & (stop > NUMBERS))
    assert losses(NUMBERS, leapt, stamps) == {}


def test_clock_that_starts_again_after_a_silence_leaves_a_gap_of_that_length():
    kept = np.r_[:1000, 2000:3000]
    assert losses(kept, kept % 2000 / RATE, kept / RATE) == {2000: 1000}


def test_samples_that_an_outage_held_back_are_no_loss():
    numbers = np.arange(40 * RATE)
    stamps = numbers / RATE + CHUNK_JITTER[numbers % 3000]
    assert losses(numbers, stamps, np.where((stamps > 3) & (stamps < 33), 33, stamps)) == {}


def default_stamps(chunk, rate, habit, seed):
    """A minute of LSL's default stamps: each chunk ends at the time of the call that pushes it."""
    random, count = np.random.default_rng(seed), 60 * rate // chunk
    late = random.exponential(0.001, count) + 0.05 * random.random(count) ** 12
    calls = chunk / rate * np.arange(1, count + 1) + (late.cumsum() if habit == "sleeps" else late)
    if habit == "freezes":  # for 5 s, and then it sends what is due as fast as it can
        frozen = (calls > 40) & (calls < 45)
        calls[frozen] = 45 + 0.0005 * np.arange(frozen.sum())
        calls = np.maximum.accumulate(calls)
    return (calls[:, None] - np.arange(chunk)[::-1] / rate).ravel()


@pytest.mark.parametrize("habit", ["keeps time", "sleeps", "freezes"])
@pytest.mark.parametrize(("chunk", "rate"), [(250, 1000), (500, 500), (1000, 1000), (1000, 5000)])
def test_large_chunks_with_default_stamps_show_only_real_gaps(chunk, rate, habit):
    for seed in range(3):
        stamps = default_stamps(chunk, rate, habit, seed)
        numbers = np.arange(len(stamps))
        assert losses(numbers, stamps, chunk=chunk, rate=rate) == {}
        kept = np.delete(numbers, np.s_[20 * chunk : 21 * chunk])
        found = losses(kept, stamps[kept], chunk=chunk, rate=rate)
        assert found == {21 * chunk: pytest.approx(chunk, abs=0.05 * rate)}


@pytest.mark.parametrize("habit", ["keeps time", "sleeps", "freezes"])
def test_recorded_chunks_with_default_stamps_show_only_real_gaps(tmp_path, habit):
    stamps = np.delete(default_stamps(250, 250, habit, 0), np.s_[5000:5250])
    values = np.random.default_rng(0).normal(size=(3, len(stamps)))
    with open_recording(xdf_file(tmp_path / "a.xdf", stamps, values=values)) as recording:
        assert (recording.gaps, recording.header.joins) == ([(5000, 5250)], [])
        np.testing.assert_allclose(1e12 * recording.read(5250), values[:, 5000:])
