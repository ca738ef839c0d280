"""The live traces and the live map, ready to draw. Free of Qt."""

import time
from dataclasses import dataclass

import numpy as np

from isofield.figures.maps import MapDrawing, draw_instant
from isofield.figures.traces import COLUMNS, Sweep, Traces, baselines_and_sizes
from isofield.processing.cardiac.analysis import localiser_for
from isofield.processing.types import Array
from isofield.workflows.live.causal import CausalCleaner, CausalRun
from isofield.workflows.sources.response import NO_GEOMETRY

_RESCALE_EVERY_S = 1.0
"""A scale that changes more often is hard to read."""
_MAP_EVERY_S = 0.05
"""Twenty maps a second look smooth."""
_MAP_HOLD_S = 0.2
"""Long enough for the eye to take in a QRS map, and short enough to show T after it."""
_MAP_SCALE_FADES_S = 8.0
"""Several beats, so that the colours hold still between them."""


@dataclass(frozen=True, eq=False)
class Frame:
    """`position` is the number in the stream of the first sample not yet in the traces."""

    run: CausalRun
    traces: Traces
    position: int
    drawing: MapDrawing | None
    no_map: str


class FrameMaker:
    """Call `poll` from one thread. Any thread may read `frame` and set `seconds`."""

    def __init__(self, cleaner: CausalCleaner, seconds: float) -> None:
        self._cleaner, self.seconds = cleaner, seconds
        self._run: CausalRun | None = None
        self.frame: Frame | None = None
        self._restart = False

    def restart(self) -> None:
        """Begin a blank sweep, as for another patient."""
        self._restart = True

    def _begin(self, run: CausalRun) -> None:
        layout = run.layout
        if run is not self._run:
            self._localiser = localiser_for(layout)
            self._drawing: MapDrawing | None = None
            self._no_map = "" if self._localiser else NO_GEOMETRY
        self._run = run
        self._sweep = Sweep(len(layout.channels), layout.sampling_rate_hz, self.seconds, COLUMNS)
        self._levels, self._sizes = np.zeros((2, len(layout.channels)))
        self._scaled_at = self._mapped_at = self._held_at = self._held_strength = self._peak = 0.0
        self._unmapped: list[Array] = []

    def poll(self) -> None:
        fresh = False
        for block in self._cleaner.poll():
            if self._restart:
                self._restart, self._run = False, None
            if self._cleaner.run is not self._run or self._sweep.seconds != self.seconds:
                self._begin(self._cleaner.run)
                fresh = False
            if block.shape[1]:
                self._sweep.feed(block)
                self._unmapped = [*self._unmapped[-3:], block[:, -500:]]
                fresh = True
        if fresh and self._run is not None:
            self._rescale(self._run)
            self._map()
            sweep = self._sweep
            traces = Traces(
                self._run.layout,
                sweep.extremes,
                self._levels,
                self._sizes,
                0,
                sweep.seconds,
                sweep.written,
            )
            self.frame = Frame(
                self._run, traces, self._cleaner.position, self._drawing, self._no_map
            )

    def _rescale(self, run: CausalRun) -> None:
        """Follow the signal's level and size, but only when they have clearly changed."""
        young = self._sweep.written < COLUMNS / 10
        if time.monotonic() - self._scaled_at < (0.1 if young else _RESCALE_EVERY_S):
            return
        self._scaled_at = time.monotonic()
        levels, sizes = baselines_and_sizes(self._sweep.latest(3.0), run.layout)
        resized = (sizes > 1.5 * self._sizes) | (sizes < self._sizes / 2.5)
        moved = np.abs(levels - self._levels) > 0.15 * sizes
        if (changed := (resized | moved) & (sizes > 0)).any():
            self._levels = np.where(changed, levels, self._levels)
            self._sizes = np.where(resized & changed, sizes, self._sizes)

    def _map(self) -> None:
        """Map the strongest recent instant, so that a QRS stays long enough to be seen."""
        elapsed = time.monotonic() - self._mapped_at
        if self._localiser is None or elapsed < _MAP_EVERY_S:
            return
        model = self._localiser.model
        fields = (
            np.concatenate(self._unmapped, axis=1) - (self._levels + self._sweep.offset)[:, None]
        )
        self._unmapped, self._mapped_at = [], time.monotonic()
        strength = np.nan_to_num(
            ((fields[model.rows] / model.layout.equal_noise(model.rows)[:, None]) ** 2).sum(0)
        )
        if strength.max() < self._held_strength and time.monotonic() - self._held_at < _MAP_HOLD_S:
            return
        self._held_strength, self._held_at = strength.max(), time.monotonic()
        instant = self._localiser.map(fields[:, strength.argmax()])
        if instant.map is not None:
            self._peak = max(instant.map.peak, self._peak * np.exp(-elapsed / _MAP_SCALE_FADES_S))
        self._drawing = draw_instant(instant, model, self._peak)
        self._no_map = f"No map: {instant.reason}." if instant.reason else ""
