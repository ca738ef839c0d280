"""Move, delete, back up and restore what the session browser lists."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QFileDialog

from isofield.app.window.sessions.browser import SessionBrowser
from isofield.figures.descriptions import describe_scan
from isofield.figures.text import sentence
from isofield.processing.types import Progress
from isofield.recordings.library import backup, trash
from isofield.recordings.library.rows import ScanRow, SessionRow
from isofield.recordings.options import ChecksumError
from isofield.widgets.dialogs import confirm
from isofield.widgets.sessions.dialogs import MoveDialog

_MOST_OFFERED = 100
_MOST_WARNINGS = 4
"""Lines that the strip can take from the workspace."""


class Housekeeping(QObject):
    done = Signal(str, str)
    """A message, and its role."""
    deleted = Signal(str)

    def __init__(self, browser: SessionBrowser) -> None:
        super().__init__(browser)
        self._browser, self._library = browser, browser.library
        self._for_row = self._fill_menu()
        browser.menu.aboutToShow.connect(self._enable_actions)

    def _fill_menu(self) -> list[tuple[Any, tuple[type, ...]]]:
        menu, browser, either = self._browser.menu, self._browser, (SessionRow, ScanRow)
        menu.addAction("&New patient…", "Ctrl+N", browser.new_session)
        for_row = [
            (menu.addAction("New &visit of this patient", browser.visit_again), either),
            (menu.addAction("&Subject and notes…", browser.edit_selected), either),
            (menu.addAction("&Move this scan…", self.move_selected), (ScanRow,)),
            (menu.addAction("&Delete…", self.delete_selected), either),
        ]
        menu.addAction("&Undo the last delete", self.undo_delete)
        menu.addAction("&Empty the trash…", self.empty_trash)
        menu.addSeparator()
        for_row.append(
            (
                menu.addAction("&Back up this session…", lambda: self.back_up(everything=False)),
                either,
            )
        )
        menu.addAction("Back up &all sessions…", self.back_up)
        menu.addAction("Res&tore a backup…", self.restore)
        return [(action, tuple(kinds)) for action, kinds in for_row]

    def _enable_actions(self) -> None:
        for action, kinds in self._for_row:
            action.setEnabled(isinstance(self._browser.tree.selected(), kinds))

    def _tell(self, text: str, warnings: Sequence[str] = ()) -> None:
        lines = [text, *(f"⚠ {sentence(warning)}" for warning in warnings[:_MOST_WARNINGS])]
        if more := warnings[_MOST_WARNINGS:]:
            lines.append(f"And {len(more)} more.")
        self.done.emit("\n".join(lines), "warning" if warnings else "good")

    def move_selected(self) -> None:
        if not isinstance(scan := self._browser.tree.selected(), ScanRow):
            return
        path, dialog = self._browser.path_of(scan), MoveDialog(self._browser, describe_scan(scan))

        def search(text: str) -> None:
            dialog.show_sessions(
                [
                    r
                    for r in self._browser.index.search(text, _MOST_OFFERED)
                    if r.id != path.parent.name
                ]
            )

        def moved(session_id: str, progress: Progress) -> list[str]:
            self._library.move(path, session_id, progress)
            self._browser.index.refresh()
            return self._browser.index.problems([session_id])

        def move(session_id: str) -> None:
            self._browser.releasing.emit(path)
            self._browser.change(
                "Moving the scan",
                partial(moved, session_id),
                lambda warnings: self._tell("Moved the scan.", warnings),
            )

        dialog.searched.connect(search)
        dialog.submitted.connect(move)
        search("")
        dialog.open()

    def delete_selected(self) -> None:
        if (found := self._browser.tree.selected()) is None:
            return
        path = self._browser.path_of(found)

        def work(_: Progress) -> trash.Deleted:
            if isinstance(found, SessionRow):
                return trash.delete_session(self._library, found.id)
            return trash.delete_recording(self._library, path)

        def finished(gone: trash.Deleted) -> None:
            if gone.recording is None and gone.session_id == self._browser.current:
                self._browser.make_current(None)
            self.deleted.emit(f"Deleted {gone}.")

        def delete() -> None:
            self._browser.releasing.emit(path)
            self._browser.change("Deleting", work, finished)

        what = (
            f"the scan {describe_scan(found)}"
            if isinstance(found, ScanRow)
            else f"the session of {found.subject}, with all its scans"
        )
        confirm(
            self._browser,
            f"Delete {what}?",
            "It goes to the trash, and this can be undone.",
            "Delete",
            delete,
        )

    def undo_delete(self) -> None:
        self._browser.change(
            "Putting back",
            lambda _: trash.undo_delete(self._library),
            lambda back: self._tell(
                f"Put back {back}.", self._browser.index.problems([back.session_id])
            ),
        )

    def empty_trash(self) -> None:
        def empty() -> None:
            self._browser.change(
                "Emptying the trash",
                lambda _: trash.empty_trash(self._library),
                lambda _: self._tell("The trash is empty."),
            )

        count = len(trash.list_trash(self._library))
        confirm(
            self._browser,
            f"Remove {count} deleted items for good?",
            "This cannot be undone.",
            "Remove",
            empty,
        )

    def back_up(self, everything: bool = True) -> None:
        chosen = [] if everything else list(filter(None, [self._browser.selected_id()]))
        if name := QFileDialog.getSaveFileName(
            self._browser, "Back up", "isofield-backup.zip", "Backups (*.zip)"
        )[0]:
            self._back_up(Path(name), chosen, anyway=False)

    def _back_up(self, path: Path, chosen: list[str], anyway: bool) -> None:
        def work(progress: Progress) -> backup.Carried | ChecksumError:
            try:
                return backup.back_up(
                    self._library, path, chosen, True, progress, ignore_checksums=anyway
                )
            except ChecksumError as error:
                return error

        def finished(done: backup.Carried | ChecksumError) -> None:
            if isinstance(done, ChecksumError):
                confirm(
                    self._browser,
                    sentence(str(done).removesuffix(backup.BACK_UP_ANYWAY).rstrip()),
                    "Keep your earlier backups: one may hold a good copy.",
                    "Back up anyway",
                    lambda: self._back_up(path, chosen, anyway=True),
                )
            else:
                text = f"Backed up {len(done.session_ids)} sessions to {path}."
                self._tell(f"{text} It holds subject data: keep it safe.", done.warnings)

        self._browser.lane.submit(work, finished, "Backing up", writes=True)

    def restore(self) -> None:
        if name := QFileDialog.getOpenFileName(
            self._browser, "Restore a backup", "", "Backups (*.zip)"
        )[0]:
            self._browser.change(
                "Restoring",
                lambda progress: backup.restore(self._library, Path(name), progress),
                lambda done: self._tell(
                    f"Restored {len(done.session_ids)} sessions.", done.warnings
                ),
            )
