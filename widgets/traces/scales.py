"""The choices of time and amplitude scale, in the units of a paper chart."""

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QToolButton, QWidget

from isofield.figures.traces import Traces
from isofield.processing.sensors.layout import SIGNAL
from isofield.processing.sensors.units import display_unit
from isofield.processing.sources.maps import round_up
from isofield.processing.types import Array
from isofield.widgets.parts import combo

_TIMES = [f"{s} s" for s in (1, 2, 5, 10, 30)] + [f"{mm} mm/s" for mm in (10, 25, 50, 100)]
_AMOUNTS = [m * 10.0**power for power in range(-2, 6) for m in (1, 2, 5)]
_LARGER = {"fT": "pT", "pT": "nT", "nT": "µT"}


def amount_text(amount: float, unit: str) -> str:
    while amount >= 1e4 and unit[:2] in _LARGER:
        amount, unit = amount / 1e3, _LARGER[unit[:2]] + unit[2:]
    return f"{amount:g} {unit}"


def per_centimetre(amount: float, unit: str) -> str:
    """In MEG, fT/cm is a gradiometer's unit, so a scale must not look like it."""
    return amount_text(amount, unit) + ("/cm" if unit in ("pT", "mV") else " per cm")


class Scales(QObject):
    """A fixed amplitude holds for the first kind of signal in view, and the others are fitted."""

    time_changed = Signal()
    amplitude_changed = Signal()

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.time = combo(dict(zip(_TIMES, _TIMES, strict=True)), "5 s", "Time shown", 6)
        self.amplitude = combo({0.0: "Auto scale"}, tip="Amplitude scale", chars=8)
        self.time.currentIndexChanged.connect(self.time_changed)
        self.amplitude.currentIndexChanged.connect(self.amplitude_changed)
        self.buttons: list[QWidget] = []
        for text, tip, factor in (("−", "Smaller traces (−)", 0.5), ("+", "Larger traces (+)", 2)):
            zoom = QToolButton()
            zoom.setText(text)
            zoom.setToolTip(tip)
            zoom.clicked.connect(lambda _=False, by=factor: self.magnify(by))
            self.buttons.append(zoom)
        self._gain, self._unit = 1.0, ""

    @property
    def speed_mm_per_s(self) -> float | None:
        number, unit = self.time.currentData().split()
        return float(number) if unit == "mm/s" else None

    def seconds(self, width_cm: float) -> float:
        if speed := self.speed_mm_per_s:
            return max(0.2, round(10 * width_cm / speed, 2))
        return float(self.time.currentData().split()[0])

    def magnify(self, factor: float) -> None:
        if index := self.amplitude.currentIndex():
            step = -1 if factor > 1 else 1
            self.amplitude.setCurrentIndex(int(np.clip(index + step, 1, len(_AMOUNTS))))
        else:
            self._gain = float(np.clip(self._gain * factor, 2**-10, 2**14))
            self.amplitude_changed.emit()

    def _offer(self, unit: str) -> None:
        if unit == self._unit:
            return
        self._unit, box = unit, self.amplitude
        box.blockSignals(True)
        box.clear()
        box.addItem("Auto scale", 0.0)
        for amount in _AMOUNTS:
            box.addItem(per_centimetre(amount, unit), amount)
        box.view().setMinimumWidth(box.view().sizeHintForColumn(0) + 24)
        box.blockSignals(False)

    def per_cm(
        self, traces: Traces, rows: Array, usual_cm: float
    ) -> tuple[Array, dict[tuple[str, str], float]]:
        """Return what a centimetre stands for: in SI units by row, and by unit and kind of signal.

        A fitted scale draws a trace of the usual size at most `usual_cm` high.
        """
        layout, heights = traces.layout, []
        amounts: dict[tuple[str, str], float] = {}
        for row in rows:
            channel, size = layout.channels[row], traces.sizes[row]
            unit, factor = display_unit(channel.unit, layout.body)
            key = unit, channel.kind.upper() if channel.kind in ("ecg", "eeg", "ref") else ""
            amount = 0.0
            if channel.kind in SIGNAL and size:
                if not amounts:
                    self._offer(unit)
                    amount = self.amplitude.currentData()
                amount = amounts.get(key, amount)
            amount = amount or round_up(size * factor / usual_cm / self._gain)
            if channel.kind in SIGNAL and size:
                amounts[key] = amount
            heights.append(amount / factor)
        return np.array(heights), amounts
