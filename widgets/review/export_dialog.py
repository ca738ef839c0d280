"""Choose what to export, and in which format."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget

from isofield.processing.errors import IsofieldError
from isofield.recordings.exports.bids_files import check_labels
from isofield.recordings.exports.export import ExportOptions
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import form_layout, number_box
from isofield.widgets.parts import combo, label, row

BIDS = "bids"
_FORMATS = {
    "_raw.fif": "FIF, for MNE-Python",
    ".h5": "Isofield HDF5",
    ".csv": "CSV, for a spreadsheet",
    BIDS: "BIDS dataset",
}


class ExportDialog(FormDialog):
    """`kind` holds the ending of the file's name, or BIDS."""

    submitted = Signal(object)

    def __init__(
        self, parent: QWidget, duration_s: float, span: tuple[float, float] | None, steps: list[str]
    ) -> None:
        self.kind = combo(_FORMATS, tip="Format")
        samples = {True: f"Cleaned: {'; '.join(steps)}"} if steps else {}
        self.cleaned = combo(samples | {False: "As they are in the file"}, False, "Samples", 24)
        self.start, self.stop = (
            number_box(at, 0, duration_s, "s", 3) for at in span or (0, duration_s)
        )
        self.deidentify = QCheckBox("Leave out names, dates and paths")
        self.subject, self.task = QLineEdit("01"), QLineEdit("rest")
        form = form_layout()
        form.addRow("Format", self.kind)
        form.addRow("Samples", self.cleaned)
        form.addRow("From", row(self.start, label("to"), self.stop, None))
        form.addRow("De-identify", self.deidentify)
        form.addRow("BIDS subject", self.subject)
        form.addRow("BIDS task", self.task)
        super().__init__(parent, "Export", "Export…", form)
        self.kind.currentIndexChanged.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        for field in (self.subject, self.task):
            field.setEnabled(self.kind.currentData() == BIDS)

    def submit(self) -> None:
        if self.start.value() >= self.stop.value():
            raise IsofieldError("the span must end after it starts")
        if self.kind.currentData() == BIDS:
            check_labels(self.subject.text(), self.task.text())
        stop_s = None if self.stop.value() == self.stop.maximum() else self.stop.value()
        self.accept()
        self.submitted.emit(ExportOptions(self.start.value(), stop_s, self.deidentify.isChecked()))
