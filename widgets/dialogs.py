"""Dialogs that stay open, and say why, until what they hold is usable."""

from collections.abc import Callable

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QLayout,
    QMessageBox,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from isofield.figures.text import sentence
from isofield.processing.errors import IsofieldError
from isofield.recordings.options import ImportOptions
from isofield.widgets.forms import ImportForm
from isofield.widgets.parts import Banner, column, label

_PREVIEW_COLUMNS = 40


class FormDialog(QDialog):
    """Calls `submit` on OK. An IsofieldError from it is shown in the dialog."""

    def __init__(self, parent: QWidget, title: str, accept: str, *parts: QWidget | QLayout) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.problem = Banner()
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.ok = buttons.addButton(accept, QDialogButtonBox.ButtonRole.AcceptRole)
        self.ok.setDefault(True)
        buttons.accepted.connect(self._try)
        buttons.rejected.connect(self.reject)
        self.setLayout(column(*parts, self.problem, buttons, margin=12))

    def submit(self) -> None:
        self.accept()

    def _try(self) -> None:
        try:
            self.submit()
        except IsofieldError as error:
            self.refuse(str(error))

    def refuse(self, message: str) -> None:
        self.problem.say(sentence(message), "danger")
        self.ok.setEnabled(True)


class ImportDialog(FormDialog):
    """Asks for what a file lacks. Whoever tries the options then calls `accept` or `refuse`."""

    submitted = Signal(object)

    def __init__(
        self,
        parent: QWidget,
        name: str,
        request: str,
        preview: list[list[str]],
        options: ImportOptions,
    ) -> None:
        self.form, self.preview = ImportForm(), QTableWidget()
        super().__init__(
            parent, f"Import {name}", "Open", label(request, wrap=True), self.preview, self.form
        )
        self.form.set_options(options)
        names, *rows = [row[:_PREVIEW_COLUMNS] for row in preview] or [[]]
        self.preview.setRowCount(len(rows))
        self.preview.setColumnCount(len(names))
        self.preview.setHorizontalHeaderLabels(names)
        self.preview.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.preview.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        for r, cells in enumerate(rows):
            for c, text in enumerate(cells):
                self.preview.setItem(r, c, QTableWidgetItem(text))
        self.preview.setVisible(bool(rows))
        self.resize(640, 520 if rows else 0)

    def submit(self) -> None:
        options = self.form.options()
        self.ok.setEnabled(False)
        self.submitted.emit(options)


def confirm(
    parent: QWidget,
    question: str,
    detail: str,
    yes: str,
    action: Callable[[], object],
    no: str = "Cancel",
) -> QMessageBox:
    """Ask without blocking. The safe answer is the default."""
    box = QMessageBox(QMessageBox.Icon.Question, "Isofield", "", parent=parent)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(f"{question}\n\n{detail}")
    box.addButton(yes, QMessageBox.ButtonRole.AcceptRole).clicked.connect(lambda: action())
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    box.open()
    return box
