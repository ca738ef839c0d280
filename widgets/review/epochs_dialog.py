"""Choose the events, the epoch around each, and what spoils one."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from isofield.processing.responses.evoked import ANNOTATIONS, Epoching
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.units import display_unit
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import form_layout, number_box
from isofield.widgets.parts import combo, row


class EpochsDialog(FormDialog):
    submitted = Signal(object)

    def __init__(self, parent: QWidget, layout: Layout, epoching: Epoching) -> None:
        triggers = {layout.names[n]: layout.names[n] for n in layout.pick(("trigger",))}
        sources = {"": "Trigger, or else annotations", ANNOTATIONS: "Annotations", **triggers}
        self.events = combo(sources, epoching.events, "Events")
        self.start, self.stop = (
            number_box(1e3 * at, -30_000, 30_000, "ms")
            for at in (epoching.start_s, epoching.stop_s)
        )
        form = form_layout()
        form.addRow("Events from", self.events)
        form.addRow("Epoch", row(self.start, self.stop))
        self.limits = {}
        for unit in dict.fromkeys(
            layout.channels[n].unit for n in layout.pick((*MEASURING, "eeg"))
        ):
            shown, factor = display_unit(unit, layout.body)
            box = number_box(
                factor * epoching.reject.get(unit, 0), 0, 1e9, shown, 2 * (unit == "V")
            )
            box.setSpecialValueText("Never")
            self.limits[unit] = box, factor
            form.addRow(f"Reject beyond, peak to peak ({shown})", box)
        super().__init__(parent, "Events and epochs", "Average", form)

    def submit(self) -> None:
        reject = {
            unit: b.value() / factor for unit, (b, factor) in self.limits.items() if b.value()
        }
        span = self.start.value() / 1e3, self.stop.value() / 1e3
        self.submitted.emit(Epoching(*span, self.events.currentData(), reject))
        self.accept()
