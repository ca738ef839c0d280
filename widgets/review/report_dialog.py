"""What the clinician adds to the report."""

from collections.abc import Mapping
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QPlainTextEdit, QWidget

from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import form_layout
from isofield.widgets.parts import combo, label


class ReportDialog(FormDialog):
    """Submits the comment, and the earlier scan to compare with or None."""

    submitted = Signal(str, object)

    def __init__(
        self, parent: QWidget, who: str, comment: str, scans: Mapping[Path, str], scan: Path | None
    ) -> None:
        self.comment = QPlainTextEdit(comment)
        self.comment.setPlaceholderText("Printed on page one, above the line to sign")
        self.comment.setTabChangesFocus(True)
        self._scans = [None, *scans]
        names = ["No earlier scan", *scans.values()]
        self.earlier = combo(dict(enumerate(names)), self._scans.index(scan), "Compare with")
        self.earlier.setEnabled(bool(scans))
        form = form_layout()
        form.addRow("Patient", label(who, "heading", wrap=True))
        form.addRow("Comment", self.comment)
        form.addRow("Compare with", self.earlier)
        super().__init__(parent, "Report", "Save the report…", form)
        self.resize(560, 300)

    def submit(self) -> None:
        self.accept()
        self.submitted.emit(self.comment.toPlainText(), self._scans[self.earlier.currentIndex()])
