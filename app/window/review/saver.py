"""Save a recording's edits in the background, as they are made."""

import threading
from weakref import WeakKeyDictionary

from PySide6.QtCore import QObject, Signal

from isofield.app.window.workers import Lane
from isofield.figures.text import sentence
from isofield.processing.types import Progress
from isofield.recordings.edits import Change, StoredEdits, save_changes
from isofield.recordings.recording import Recording
from isofield.recordings.source import SampleSource


class EditSaver(QObject):
    saved = Signal(object, object)
    """The last change that was saved, and the edits that were then on disk."""
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.lane = Lane(self, cancellable=False)
        self._unsaved = WeakKeyDictionary[SampleSource, list[Change]]()
        self._queued, self._saves = 0, threading.Condition()

    def save(self, recording: Recording, change: Change) -> None:
        """Queue a save. It writes every change that waits, and those that could not be saved."""
        with self._saves:
            unsaved = self._unsaved.setdefault(recording.source, [])
            unsaved.append(change)
            self._queued += 1

        def work(progress: Progress) -> tuple[Change, StoredEdits] | None:
            try:
                if not (changes := unsaved[:]):
                    return None
                stored = save_changes(recording, changes, progress)
                del unsaved[: len(changes)]
                return changes[-1], stored
            finally:
                with self._saves:
                    self._queued -= 1
                    self._saves.notify_all()

        def done(outcome: tuple[Change, StoredEdits] | None) -> None:
            if outcome is not None:
                self.saved.emit(*outcome)

        def failed(message: str) -> None:
            advice = "To keep it, use File ▸ Save in the Isofield format."
            self.failed.emit(f"The change is shown, but not saved. {sentence(message)} {advice}")

        self.lane.submit(work, done, "Saving the change", failed)

    def wait_until_saved(self) -> None:
        """Block a worker until no file is about to be rewritten."""
        with self._saves:
            self._saves.wait_for(lambda: not self._queued)
