"""Each channel's state on a picture of the array, and the spectrum."""

from collections import Counter

import numpy as np
import pyqtgraph as pg

from isofield.figures.maps import channel_places
from isofield.figures.traces import butterfly
from isofield.processing.quality import ChannelState, Quality
from isofield.processing.sensors.layout import Layout
from isofield.widgets.parts import label
from isofield.widgets.plots.plot import Plot, pen
from isofield.widgets.theme import colour

# A state has its own shape as well as a colour, for those who cannot tell red from green.
_LOOKS = {
    ChannelState.GOOD: ("o", "●", "good"),
    "flat": ("s", "■", "danger"),
    "saturated": ("t1", "▲", "danger"),
    "noisy": ("x", "✕", "danger"),
    "mains": ("d", "◆", "warning"),
    "marked bad": ("t", "▼", "muted"),
}


class ArrayView(Plot):
    def __init__(self, empty_text: str) -> None:
        super().__init__(empty_text, axes=())
        self.quality: Quality | None = None
        self._layout: Layout | None = None
        self._spots = pg.ScatterPlotItem(pxMode=False, pen=None, hoverable=True, antialias=True)
        self._spots.opts["tip"] = lambda x, y, data: data
        self.item.addItem(self._spots)
        self.item.setAspectLocked(True)
        self.legend = label(role="muted", wrap=True)
        self.body_layout.addWidget(self.legend)

    def show_quality(self, quality: Quality) -> None:
        before, self.quality = self.quality, quality
        if quality.layout is not self._layout:
            self._layout, self._rows = quality.layout, np.array(sorted(quality.states), int)
            self._places = channel_places(quality.layout, self._rows)
        elif before is not None and before.states == quality.states and not self.body.isHidden():
            return
        if not len(self._rows):
            self.show_nothing("No magnetic or ECG channel.")
            return
        self.show_plot()
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        if (quality := self.quality) is None or not quality.states:
            return
        states = [quality.states[row] for row in self._rows]
        apart = np.linalg.norm(self._places[:, None] - self._places, axis=2) + np.eye(len(states))
        sizes = np.clip(0.95 * apart.min(1), 0.2, 0.62)
        brushes = {state: pg.mkBrush(colour(look[2])) for state, look in _LOOKS.items()}
        self._spots.setData(
            pos=self._places,
            size=np.where([state == ChannelState.GOOD for state in states], 0.8 * sizes, 0.85),
            symbol=[_LOOKS[state][0] for state in states],
            brush=[brushes[state] for state in states],
            data=[
                f"{quality.layout.names[r]}: {s}" for r, s in zip(self._rows, states, strict=True)
            ],
        )
        (left, bottom), (right, top) = self._places.min(0), self._places.max(0)
        room = 0.6 if len(states) > 4 else 2
        self.item.setRange(
            xRange=(left - room, right + room), yRange=(bottom - room - 0.5, top + room), padding=0
        )
        layout, names = quality.layout, []
        unplaced = [i for i, row in enumerate(self._rows) if layout.channels[row].sensor is None]
        for i in unplaced if len(unplaced) <= 6 else []:
            names.append(
                pg.TextItem(layout.names[self._rows[i]][:5], colour("muted"), anchor=(0.5, 0.1))
            )
            names[-1].setPos(*self._places[i] - (0, 0.25))
        self.decorate(names)
        counts = Counter(states)
        self.legend.setText(
            "   ".join(f"{_LOOKS[s][1]}\xa0{counts[s]}\xa0{s}" for s in _LOOKS if counts[s])
        )


class SpectrumView(Plot):
    """The median channel's raw spectrum, over that of the loudest."""

    def __init__(self, empty_text: str) -> None:
        super().__init__(empty_text)
        self._loudest, self._median = pg.PlotCurveItem(), pg.PlotCurveItem()
        self.item.addItem(self._loudest)
        self.item.addItem(self._median)
        self.name_axis("bottom", "Hz; median and loudest")

    def restyle(self) -> None:
        super().restyle()
        self._median.setPen(pen("trace"))
        self._loudest.setPen(pen("cursor", alpha=140))

    def show_quality(self, quality: Quality) -> None:
        shown = (quality.frequencies > 0) & (quality.frequencies <= 320)
        density, unit = butterfly(quality.density[:, shown], quality.layout)
        if not density.any():
            self.show_nothing("No signal.")
            return
        decades = np.log10(
            np.maximum([np.median(density, axis=0), density.max(0)], 1e-7 * density.max())
        )
        self._median.setData(quality.frequencies[shown], decades[0])
        self._loudest.setData(quality.frequencies[shown], decades[1])
        self.show_decades(float(np.percentile(decades[0], 3)), decades.max())
        self.item.setXRange(0, quality.frequencies[shown][-1], padding=0.04)
        self.name_axis("left", f"{unit}/√Hz")
        self.show_plot()
