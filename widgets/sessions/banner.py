"""Whose data are on screen."""

import html

from PySide6.QtWidgets import QFrame

from isofield.recordings.subjects.session import Subject
from isofield.widgets.parts import Line, row
from isofield.widgets.theme import set_role


class PatientBanner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("patient")
        self.name, self.details = Line(role="patient"), Line()
        layout = row(self.name, self.details)
        layout.setContentsMargins(10, 2, 10, 2)
        layout.setSpacing(14)
        self.setLayout(layout)

    def show_patient(self, subject: Subject | None, otherwise: str) -> None:
        """`otherwise` says what it means that there is none."""
        if subject is None or not (subject.name or subject.code):
            self.name.setText("No patient" if subject is None else "Unnamed patient")
            self.details.setText(otherwise)
            set_role(self, "warning")
        else:
            self.name.setText(subject.name or "Name not given")
            parts = (
                f"No. {subject.code}" if subject.code else "no number",
                f"born {subject.born}" if subject.born else "no birth date",
                subject.sex,
            )
            self.details.setText("  ·  ".join(filter(None, parts)))
            set_role(self, "")
        self.setToolTip(html.escape(f"{self.name.text()}, {self.details.text()}"))
