"""One channel and the spectrum, before and after cleaning."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from isofield.figures.cleaning import effect_rows
from isofield.figures.traces import to_columns
from isofield.processing.effect.result import Effect
from isofield.processing.noise.comparison import Comparison
from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.sensors.units import display_unit
from isofield.processing.types import Array
from isofield.widgets.parts import Banner, Card, column, combo, holder, label
from isofield.widgets.plots.plot import Plot, pen

_WAITING = "Waiting for cleaned samples."


class _Curves(Plot):
    def __init__(self, *colours: str) -> None:
        super().__init__("")
        self._curves = {name: pg.PlotCurveItem(connect="finite") for name in colours}
        for curve in self._curves.values():
            self.item.addItem(curve)
        self.item.getAxis("left").setWidth(5 * self.fontMetrics().height())

    def restyle(self) -> None:
        super().restyle()
        for name, curve in self._curves.items():
            curve.setPen(pen(name))

    def show_curves(self, x: Array, ys: Array, left: str, bottom: str = "") -> None:
        for curve, y in zip(self._curves.values(), ys, strict=True):
            curve.setData(x, y)
        known = ys[np.isfinite(ys)] if np.isfinite(ys).any() else np.zeros(1)
        self.item.setRange(xRange=(x[0], x[-1]), yRange=(known.min(), known.max()), padding=0.02)
        self.name_axis("left", left)
        self.name_axis("bottom", bottom)
        self.show_plot()


class ComparisonView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.comparison: Comparison | None = None
        self.channel, self.reduction = combo({}, tip="Channel", chars=9), label(role="heading")
        self._traces = {
            "Before": _Curves("muted"),
            "After": _Curves("trace"),
            "Removed": _Curves("cursor"),
        }
        self._spectra = _Curves("muted", "trace")
        self._card = Card(
            "One channel",
            holder(column(*self._traces.values())),
            self.channel,
        )
        spectra = Card(
            "Its spectrum, before (grey) and after (blue)", self._spectra, self.reduction
        )
        self.effect = Banner()
        layout = column(self.effect, self._card, spectra)
        layout.setStretch(1, 9)
        layout.setStretch(2, 5)
        self.setLayout(layout)
        self.channel.activated.connect(self._draw)
        self.show_comparison(None)

    def show_comparison(self, comparison: Comparison | None, effect: Effect | None = None) -> None:
        self.comparison, effect = comparison, effect or Effect()
        lines = [*(f"{name}: {text}" for name, text in effect_rows(effect)), *effect.warnings]
        self.effect.say("\n".join(lines), "warning" if effect.warnings else "info")
        if comparison is None or not len(rows := comparison.cleaned.pick(SIGNAL, bad=True)):
            for plot in (*self._traces.values(), self._spectra):
                plot.show_nothing(_WAITING if plot is self._traces["After"] else "")
            self.reduction.setText("")
            return
        names = [comparison.cleaned.names[row] for row in rows]
        if names != [self.channel.itemText(n) for n in range(self.channel.count())]:
            self.channel.clear()
            self.channel.addItems(names)
        fall = comparison.reduction_db
        self.reduction.setText(
            ""
            if fall is None
            else f"All channels here: {abs(fall):.1f} dB {'less' if fall >= 0 else 'more'}"
        )
        self._draw()

    def _draw(self) -> None:
        if (found := self.comparison) is None:
            return
        row = found.cleaned.names.index(self.channel.currentText())
        units = [
            display_unit(layout.channels[row].unit, layout.body)
            for layout in (found.source, found.cleaned)
        ]
        before, after = found.before[row] * units[0][1], found.after[row] * units[1][1]
        shown = {"Before": before, "After": after, "Removed": before - after}
        x = np.linspace(found.times_s[0], found.times_s[-1], 1200).repeat(2)
        self._card.title.setText(
            f"One channel, in {' and '.join(dict.fromkeys(u for u, _ in units))}"
        )
        for name, values in shown.items():
            extremes = to_columns(values[None], 1200)[:, 0].T.reshape(1, -1)
            self._traces[name].show_curves(x, extremes, name, "Time (s)" * (name == "Removed"))
        if units[0] != units[1]:
            self._traces["Removed"].show_nothing(
                "The units differ, so there is no difference to show."
            )
        densities = np.array(
            [d[row, 1:] * unit[1] for d, unit in zip(found.densities, units, strict=True)]
        )
        floor = max(1e-7 * densities.max(), 1e-30)  # a stop band would take all the room
        decades = np.log10(np.maximum(densities, floor))
        drawn = np.where(densities < floor, np.nan, decades)
        self._spectra.show_curves(found.frequencies[1:], drawn, f"{units[1][0]}/√Hz", "Hz")
        self._spectra.show_decades(decades.min(), decades.max())
