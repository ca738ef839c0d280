"""Save a recording's edits in the background, as they are made."""

import threading

from PySide6.QtCore import QObject, Signal

from isofield.app.window.workers import Lane
from isofield.processing.types import Progress
from isofield.recordings.edits import Edits, save_edits
from isofield.recordings.recording import Recording
from isofield.recordings.source import SampleSource
from isofield.widgets.dialogs import sentence


class EditSaver(QObject):
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.lane = Lane(self, cancellable=False)
        self._unsaved: dict[SampleSource, Edits] = {}
        self._saves = threading.Condition()

    def save(self, recording: Recording, edits: Edits) -> None:
        """Queue a save. It writes the newest edits, which may leave the next with no work."""
        with self._saves:
            self._unsaved[recording.source] = edits

        def work(progress: Progress) -> None:
            latest = self._unsaved.get(recording.source)
            try:
                if latest is not None:
                    save_edits(recording, latest, progress)
            finally:
                with self._saves:
                    if self._unsaved.get(recording.source) is latest:
                        self._unsaved.pop(recording.source, None)
                    self._saves.notify_all()

        def failed(message: str) -> None:
            advice = "To keep it, use File ▸ Save in the Isofield format."
            self.failed.emit(f"The change is shown, but not saved. {sentence(message)} {advice}")

        self.lane.submit(work, title="Saving the change", failed=failed)

    def wait_until_saved(self) -> None:
        """Block a worker until no file is about to be rewritten."""
        with self._saves:
            self._saves.wait_for(lambda: not self._unsaved)
