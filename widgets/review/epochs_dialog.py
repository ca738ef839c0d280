"""Choose the events and their names, the epoch around each, and what spoils one."""

from collections.abc import Mapping

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QDoubleSpinBox, QFormLayout, QLineEdit, QTabWidget, QWidget

from isofield.processing.responses.evoked import (
    ANNOTATIONS,
    BEFORE_THE_STIMULUS,
    Epoching,
    natural_order,
)
from isofield.processing.responses.triggers import EDGES, Triggering
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.settings import as_text
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import form_layout, number_box, parse_decimal
from isofield.widgets.parts import column, combo, holder, label, row, scrolling
from isofield.workflows.evoked.settings import parse_mask

_KINDS = {"mag": "magnetometers", "grad": "gradiometers", "eeg": "EEG", "ecg": "ECG"}
_BASELINES = {"before": "Up to the event", "span": "This span", "none": "None"}
_MOST_NAMED = 64


def _ms_box(seconds: float) -> QDoubleSpinBox:
    return number_box(1e3 * seconds, -30_000, 30_000, "ms")


class EpochsDialog(FormDialog):
    """`codes` has how often each event occurs, under the name that it comes with."""

    submitted = Signal(object)

    def __init__(
        self, parent: QWidget, layout: Layout, epoching: Epoching, codes: Mapping[str, int]
    ) -> None:
        self.pages = QTabWidget()
        self.pages.addTab(holder(column(self._epochs(layout, epoching), None, margin=8)), "Epochs")
        self.pages.addTab(self._names(epoching, codes), "Names")
        self.pages.addTab(
            holder(column(self._triggers(layout, epoching), None, margin=8)), "Triggers"
        )
        super().__init__(parent, "Events and epochs", "Average", self.pages)

    def _epochs(self, layout: Layout, epoching: Epoching) -> QFormLayout:
        self.start, self.stop = _ms_box(epoching.start_s), _ms_box(epoching.stop_s)
        span = epoching.baseline_s
        chosen = "before" if span == BEFORE_THE_STIMULUS else "span" if span else "none"
        self.baseline = combo(_BASELINES, chosen, "Baseline")
        ends = span if span and chosen == "span" else (epoching.start_s, 0)
        self.baseline_ends = [_ms_box(at) for at in ends]
        self.baseline.currentIndexChanged.connect(self._enable)
        self._enable()
        form = form_layout()
        form.addRow("Epoch", row(self.start, self.stop))
        form.addRow("Baseline", self.baseline)
        form.addRow("", row(*self.baseline_ends))
        form.addRow(label("Reject an epoch beyond, from peak to peak", "muted"))
        self.limits, limits = {}, epoching.limits(layout)
        for kind in (*MEASURING, "eeg", "ecg"):
            if not len(rows := layout.pick((kind,))):
                continue
            unit = layout.channels[rows[0]].unit
            shown, factor = ("µV", 1e6) if unit == "V" else display_unit(unit, layout.body)
            box = number_box(
                factor * limits[rows[0]] if limits[rows[0]] < 1e9 else 0, 0, 1e9, shown
            )
            box.setSpecialValueText("Never")
            self.limits[kind] = box, factor
            form.addRow(f"{_KINDS[kind][0].upper()}{_KINDS[kind][1:]} ({shown})", box)
        return form

    def _enable(self) -> None:
        for box in self.baseline_ends:
            box.setEnabled(self.baseline.currentData() == "span")

    def _names(self, epoching: Epoching, codes: Mapping[str, int]) -> QWidget:
        form, self.names = form_layout(), dict[str, QLineEdit]()
        for code in sorted(codes or epoching.names, key=natural_order)[:_MOST_NAMED]:
            self.names[code] = QLineEdit(epoching.name_of(code))
            self.names[code].setPlaceholderText("Left out")
            form.addRow(label(f"{code} ({codes[code]})" if codes else code), self.names[code])
        hint = "Events with one name are merged, and those with none are left out."
        text = label(hint if self.names else "No event has been found yet.", "muted", wrap=True)
        return holder(column(text, scrolling(column(form, None)), margin=8))

    def _triggers(self, layout: Layout, epoching: Epoching) -> QFormLayout:
        how = epoching.triggering
        lines = {layout.names[n]: layout.names[n] for n in layout.pick(("trigger", "misc"))}
        sources = {"": "Triggers, or else annotations", ANNOTATIONS: "Annotations", **lines}
        self.events, self.edge = (
            combo(sources, epoching.events, "Events"),
            combo(EDGES, how.edge, "Edge"),
        )
        self.threshold, self.bits = QLineEdit(as_text(how.threshold)), QLineEdit(as_text(how.mask))
        self.threshold.setPlaceholderText("Automatic")
        self.bits.setPlaceholderText("All that change; or 255, 0xFF")
        self.least = number_box(1e3 * how.least_s, 0, 30_000, "ms", 1)
        self.delay = number_box(1e3 * how.delay_s, -30_000, 30_000, "ms", 1)
        form = form_layout()
        form.addRow("Events from", self.events)
        form.addRow("Edge", self.edge)
        form.addRow("Threshold", self.threshold)
        form.addRow("Bits to keep", self.bits)
        form.addRow("Least duration", self.least)
        form.addRow("Delay of the stimulus", self.delay)
        return form

    def submit(self) -> None:
        reject = {
            kind: b.value() / factor for kind, (b, factor) in self.limits.items() if b.value()
        }
        start_s, stop_s = (box.value() / 1e3 for box in self.baseline_ends)
        baselines = {"before": BEFORE_THE_STIMULUS, "span": (start_s, stop_s), "none": None}
        names = {code: line.text().strip() for code, line in self.names.items()}
        triggering = Triggering(
            parse_decimal(self.threshold.text(), "the threshold"),
            parse_mask(self.bits.text()),
            self.edge.currentData(),
            self.least.value() / 1e3,
            self.delay.value() / 1e3,
        )
        self.submitted.emit(
            Epoching(
                self.start.value() / 1e3,
                self.stop.value() / 1e3,
                self.events.currentData(),
                reject,
                baselines[self.baseline.currentData()],
                {code: name for code, name in names.items() if name != code},
                triggering,
            )
        )
        self.accept()
