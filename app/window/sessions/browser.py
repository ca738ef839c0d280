"""The session browser."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySide6.QtCore import QPoint, Signal
from PySide6.QtWidgets import QLineEdit, QMenu, QWidget

from isofield.app.window.workers import Lane
from isofield.figures.descriptions import describe_scan
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.library.rows import ScanRow, SessionRow
from isofield.recordings.subjects.session import Session, Subject
from isofield.widgets.parts import button, column, label, menu_button, row
from isofield.widgets.sessions.dialogs import SessionDialog
from isofield.widgets.sessions.tree import SessionTree

_PAGE = 100


class SessionBrowser(QWidget):
    """`session` is the one that is highlighted, and that new scans go to."""

    open_requested = Signal(object)
    releasing = Signal(object)
    """A file or folder is about to be changed, so whoever has it open should close it."""
    current_changed = Signal(bool)
    """Its subject was corrected, or, if true, it is another session now."""
    session_made = Signal()
    refreshed = Signal()
    failed = Signal(str)

    def __init__(self, library: Library) -> None:
        super().__init__()
        self.library, self.index = library, Index(library)
        self.session: Session | None = None
        self.is_recording: Callable[[], bool] = lambda: False
        self.lane = Lane(self)
        self.lane.failed.connect(self.failed)
        self.search, self.tree = QLineEdit(), SessionTree()
        self.search.setPlaceholderText("Find a name, date or note")
        self.search.setClearButtonEnabled(True)
        self._hint = label(role="muted", wrap=True)
        self.menu = QMenu("&Session", self)
        more = menu_button("More", self.menu)
        self.setLayout(
            column(
                row(button("New patient…", self.new_session), more),
                self.search,
                self._hint,
                self.tree,
                margin=6,
            )
        )

        self.search.textChanged.connect(self._list)
        self.tree.more_wanted.connect(self._list_more)
        self.tree.scans_wanted.connect(self._list_scans)
        self.tree.itemSelectionChanged.connect(self._follow_selection)
        self.tree.row_activated.connect(self._activate)
        self.tree.customContextMenuRequested.connect(self._pop_up)

    def _pop_up(self, place: QPoint) -> None:
        self.menu.popup(self.tree.viewport().mapToGlobal(place))

    def refresh(self) -> None:
        def done(changed: bool) -> None:
            if changed:
                self._list()
            self.refreshed.emit()

        self.lane.submit(self.index.catch_up, done, "Reading the sessions")

    def show_all(self) -> None:
        """List what the index has at once, and then what the folders have."""
        self._list()
        self.refresh()

    def _list(self) -> None:
        try:
            rows = self.index.search(
                self.search.text(),
                max(_PAGE, 0 if self.search.hasFocus() else self.tree.topLevelItemCount()),
            )
        except IsofieldError as error:
            self.failed.emit(str(error))
            return
        self.tree.show_sessions(rows, self.current)
        if self.current is not None:  # another program may have corrected or deleted it
            with suppress(IsofieldError):
                self.make_current(self.library.read(self.current))
        self._hint.setText(
            "No session matches."
            if self.search.text()
            else "No sessions yet. Your first recording makes one."
        )
        self._hint.setVisible(not rows)

    def _list_more(self) -> None:
        self.tree.add_sessions(
            self.index.search(self.search.text(), _PAGE, self.tree.topLevelItemCount())
        )

    def _list_scans(self, session_id: str) -> None:
        self.tree.show_scans(
            session_id, [(scan, describe_scan(scan)) for scan in self.index.scans(session_id)]
        )

    def path_of(self, found: SessionRow | ScanRow) -> Path:
        sessions = self.library.sessions
        return (
            sessions / found.id
            if isinstance(found, SessionRow)
            else sessions / found.session / found.name
        )

    def selected_id(self) -> str | None:
        found = self.tree.selected()
        if found is None:
            return None
        return found.id if isinstance(found, SessionRow) else found.session

    def _activate(self, found: SessionRow | ScanRow) -> None:
        if isinstance(found, ScanRow):
            self.open_requested.emit(self.path_of(found))
        else:
            self.edit_selected()

    def change(
        self, title: str, work: Callable[[Progress], Any], done: Callable[[Any], object]
    ) -> None:
        self.lane.submit(work, done, title, writes=True)
        self.refresh()

    def _follow_selection(self) -> None:
        """The session is read at once, so that no scan can start before the change is made."""
        chosen = self.selected_id()
        if chosen is not None and chosen != self.current:
            self.choose(chosen)

    def choose(self, session_id: str) -> None:
        try:
            self.make_current(self.library.read(session_id))
        except IsofieldError as error:  # its scans can still be opened, but none is added
            self.failed.emit(str(error))
            self.make_current(None)

    def make_current(self, session: Session | None) -> None:
        other = (session and session.id) != self.current
        if other and self.is_recording():
            self.failed.emit("a scan is running; stop it before you choose another patient")
        elif session != self.session:
            self.session = session
            self.current_changed.emit(other)
        self.tree.mark_current(self.current)

    @property
    def current(self) -> str | None:
        return self.session.id if self.session else None

    def folder(self) -> Path | None:
        """Return the current session's folder. Any thread may ask."""
        return self.library.sessions / current if (current := self.current) else None

    def new_scan(self, empty_room: bool) -> tuple[Path, dict[str, Any]]:
        """Return where a scan goes. With no session, one is made: a patient waits for no form."""
        if self.current is None or not (self.library.sessions / self.current).is_dir():
            self.make_current(self.library.create())
            self.refresh()
        assert self.current is not None
        return self.library.new_scan(self.current, empty_room)

    def new_session(self) -> None:
        dialog = SessionDialog(self, None, self.index.number_conflicts)
        dialog.submitted.connect(self._create)
        dialog.open()

    def visit_again(self) -> None:
        """Make a new session for the patient who is chosen."""
        if (session := self.session) is not None:
            self._create(session.subject, "")

    def _create(self, subject: Subject, notes: str) -> None:
        def made(session: Session) -> None:
            self.search.clear()
            self.make_current(session)
            self.session_made.emit()

        if self.is_recording():
            self.failed.emit("a scan is running; stop it before you make another session")
        else:
            self.change(
                "Making the session", lambda _: self.library.create(subject, notes=notes), made
            )

    def edit_selected(self) -> None:
        if session_id := self.selected_id():
            self.lane.submit(lambda _: self.library.read(session_id), self._edit)

    def _edit(self, session: Session) -> None:
        def save(subject: Subject, notes: str) -> None:
            if subject != session.subject:
                self.releasing.emit(self.library.sessions / session.id)
            self.change(
                "Saving the session",
                lambda progress: self.library.edit(
                    session.id, progress, subject=subject, notes=notes
                ),
                lambda edited: self.make_current(edited) if edited.id == self.current else None,
            )

        dialog = SessionDialog(
            self, session, lambda subject: self.index.number_conflicts(subject, session.id)
        )
        dialog.submitted.connect(save)
        dialog.open()
