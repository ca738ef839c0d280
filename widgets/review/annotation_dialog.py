"""Write or change one annotation."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from isofield.processing.errors import IsofieldError
from isofield.recordings.header import Annotation
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import form_layout, number_box
from isofield.widgets.parts import label


class AnnotationDialog(FormDialog):
    submitted = Signal(object)

    def __init__(self, parent: QWidget, annotation: Annotation, duration_s: float) -> None:
        self.text, self._channels = QLineEdit(annotation.text), annotation.channels
        self.start, self.length = (
            number_box(s, 0, duration_s, "s", 3)
            for s in (annotation.start_s, annotation.duration_s)
        )
        form = form_layout()
        for name, field in (("Text", self.text), ("Start", self.start), ("Length", self.length)):
            form.addRow(name, field)
        hint = label("No average uses a span whose text starts with “bad”.", "muted")
        super().__init__(parent, "Annotation", "Save", form, hint)
        self.text.setFocus()

    def submit(self) -> None:
        if not (text := self.text.text().strip()):
            raise IsofieldError("an annotation needs a text")
        self.submitted.emit(
            Annotation(self.start.value(), self.length.value(), text, self._channels)
        )
        self.accept()
