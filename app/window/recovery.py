"""Offer to finish recordings that a crash or a full disk interrupted."""

from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QFileDialog

from isofield.app.window.notices import Notice
from isofield.app.window.workers import Lane
from isofield.figures.text import sentence
from isofield.recordings.library.library import Library
from isofield.recordings.native.recovery import Saved, interrupted_recordings, recover


class Recovery(QObject):
    """Has its own strip, so that no later message can hide a recording that waits."""

    recovered = Signal(object)

    def __init__(self, parent: QObject, library: Library, lane: Lane) -> None:
        super().__init__(parent)
        self._library, self._lane, self.notice = library, lane, Notice()

    def look(self, problem: str = "") -> None:
        self._lane.submit(
            lambda _: interrupted_recordings(self._library.sessions),
            lambda found: self._offer(found, problem),
        )

    def _offer(self, outputs: list[Path], problem: str) -> None:
        problem = sentence(problem) + " " if problem else ""
        if not outputs:
            self.notice.tell(problem, "warning")
            return
        first, others = outputs[0], f" {len(outputs) - 1} more wait." if len(outputs) > 1 else ""
        self.notice.tell(
            f"{problem}The recording {first.name} was interrupted. Its samples are safe.{others}",
            "danger" if problem else "warning",
            ("Recover", lambda: self._recover(first, None)),
            ("Recover elsewhere…", lambda: self._choose_folder(first)),
        )

    def _choose_folder(self, output: Path) -> None:
        if folder := QFileDialog.getExistingDirectory(
            self.notice, "Save the recovered recording in"
        ):
            self._recover(output, Path(folder))
        else:
            self.look()

    def _recover(self, output: Path, folder: Path | None) -> None:
        def done(saved: Saved) -> None:
            self.recovered.emit(saved)
            self.look()

        self._lane.submit(
            lambda progress: recover(output, folder, False, progress),
            done,
            f"Recovering {output.name}",
            self.look,
        )
