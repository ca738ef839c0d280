import numpy as np
import pytest

from isofield.devices.drivers.stamps import StampedStream

RATE = 500
NUMBERS = np.arange(3000)
CHUNK_JITTER = np.random.default_rng(0).uniform(0, 0.008, 300).repeat(10)


def losses(numbers, stamps):
    """Return {first sample after a gap: samples lost}, for a stream that comes in tens."""
    stream, packets = StampedStream(RATE, np.empty((0, 1))), []
    for start in range(0, len(numbers), 10):
        stream.push(numbers[start : start + 10, None], stamps[start : start + 10])
        packets += [packet for packet, _ in stream.packets()]
    packets += [packet for packet, _ in stream.packets(final=True)]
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


def test_clock_that_starts_again_leaves_the_gap_to_the_wall_clock():
    assert losses(NUMBERS, NUMBERS % 2000 / RATE) == {2000: None}
