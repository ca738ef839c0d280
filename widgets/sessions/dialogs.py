"""A session's subject and notes, and the choice of another session."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QPlainTextEdit, QWidget

from isofield.processing.errors import IsofieldError
from isofield.recordings.library.rows import SessionRow
from isofield.recordings.subjects.session import SEXES, Session, Subject
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import form_layout
from isofield.widgets.parts import combo, label


class SessionDialog(FormDialog):
    """Emits the subject and the notes, for a new session or an existing one.

    `conflicts` finds the sessions that use a subject's number for someone else.
    """

    submitted = Signal(object, str)

    def __init__(
        self,
        parent: QWidget,
        session: Session | None,
        conflicts: Callable[[Subject], Sequence[SessionRow]],
    ) -> None:
        self._conflicts, self._questioned = conflicts, Subject()
        subject = session.subject if session else Subject()
        self.name, self.code, self.born = (
            QLineEdit(t) for t in (subject.name, subject.code, subject.born)
        )
        self.born.setPlaceholderText("1970-12-31")
        self.sex = combo({sex: sex or "not given" for sex in SEXES}, subject.sex)
        self.notes = QPlainTextEdit(session.notes if session else "")
        self.notes.setTabChangesFocus(True)
        form = form_layout()
        for text, field in (
            ("Name", self.name),
            ("Patient number", self.code),
            ("Date of birth", self.born),
            ("Sex", self.sex),
            ("Notes", self.notes),
        ):
            form.addRow(text, field)
        if session and session.log:
            log = QPlainTextEdit(
                "\n".join(f"{time[:16].replace('T', ' ')}  {text}" for time, text in session.log)
            )
            log.setReadOnly(True)
            form.addRow("Log", log)
        title, accept = (f"Session {session.id}", "Save") if session else ("New patient", "Create")
        super().__init__(parent, title, accept, form)
        self.resize(520, 0)

    def submit(self) -> None:
        name, code, born = (field.text().strip() for field in (self.name, self.code, self.born))
        subject = Subject(name, code, born, self.sex.currentData())
        if subject != self._questioned and (others := self._conflicts(subject)):
            self._questioned, other = subject, others[0].patient
            whose = f"{other.name or 'a patient with no name'}, born {other.born or 'not given'}"
            advice = f"Correct it, or press {self.ok.text()} again to use it anyway."
            self.problem.say(f"The number {code} is in use for {whose}. {advice}", "warning")
            return
        self.submitted.emit(subject, self.notes.toPlainText())
        self.accept()


class MoveDialog(FormDialog):
    """Emits `searched` for the list to be filled, and the chosen session's id."""

    searched = Signal(str)
    submitted = Signal(str)

    def __init__(self, parent: QWidget, recording: str) -> None:
        self.search, self.list = QLineEdit(), QListWidget()
        self.search.setPlaceholderText("Find a session")
        text = label(
            f"File {recording} under another subject. Both sessions log the change.", wrap=True
        )
        super().__init__(parent, "Move a scan", "Move", text, self.search, self.list)
        self.search.textChanged.connect(self.searched)
        self.resize(460, 380)

    def show_sessions(self, rows: Sequence[SessionRow]) -> None:
        self.list.clear()
        for found in rows:
            item = QListWidgetItem(
                f"{found.subject}, {found.created[:16].replace('T', ' ')}", self.list
            )
            item.setData(Qt.ItemDataRole.UserRole, found.id)

    def submit(self) -> None:
        if not self.list.selectedItems():
            raise IsofieldError("choose the session to move it to")
        self.submitted.emit(self.list.selectedItems()[0].data(Qt.ItemDataRole.UserRole))
        self.accept()
