import numpy as np
import pytest

from isofield.figures.traces import COLUMNS, Sweep, Traces, to_columns
from isofield.widgets.traces import raster
from isofield.widgets.traces.view import TraceView
from support.signals import plain_layout

LAYOUT, LEVELS, SIZES = plain_layout(3), np.zeros(3), np.ones(3)


def view_of(qtbot, traces):
    view = TraceView("")
    qtbot.addWidget(view)
    view.resize(700, 300)
    view.show()
    view.show_traces(traces)
    qtbot.wait(20)
    return view


def test_one_sample_spike_and_a_gap_stay_visible(qtbot):
    samples = np.zeros((3, 100_000))
    samples[1, 50_001], samples[:, 80_000] = 1, np.nan
    pixels = view_of(
        qtbot, Traces(LAYOUT, to_columns(samples, COLUMNS), LEVELS, SIZES, 0, 100)
    )._image.pixels
    ink = (pixels == raster.TRACE).sum(0)
    assert np.median(ink) == 3 and ink.max() > 25 and abs(ink.argmax() / len(ink) - 0.5) < 0.01
    assert abs((pixels == raster.GAP).any(0).argmax() / len(ink) - 0.8) < 0.01


def test_painting_strips_gives_the_picture_that_painting_everything_does(qtbot):
    samples, sweep = np.sin(np.arange(7300) / 40) * np.ones((3, 1)), Sweep(3, 1000, 5, COLUMNS)

    def now():
        return Traces(LAYOUT, sweep.extremes, LEVELS, SIZES, 0, 5, sweep.written)

    view = view_of(qtbot, now())
    for block in np.array_split(samples, 211, axis=1):
        sweep.feed(block)
        view.show_traces(now())
    in_strips = view._image.pixels.copy()
    view._repaint()
    assert in_strips.any()
    np.testing.assert_array_equal(in_strips, view._image.pixels)


@pytest.mark.parametrize("samples", [900, 10_007, 60_000])
def test_columns_hold_the_least_and_greatest_of_their_samples(samples):
    block = np.random.default_rng(0).normal(size=(3, samples))
    block[1, 500] = np.nan
    parts = np.split(block, np.arange(1, 800) * samples // 800, axis=1)
    expected = [[part.min(1) for part in parts], [part.max(1) for part in parts]]
    np.testing.assert_array_equal(to_columns(block, 800), np.transpose(expected, (0, 2, 1)))
