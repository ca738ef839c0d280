"""The File menu's work: opening with the import dialog, and saving what Review shows."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QFileDialog, QInputDialog, QWidget

from isofield.app.results.review import Question, open_or_ask, preview_of
from isofield.app.results.text import labelled_name
from isofield.app.window.review.workspace import ReviewWorkspace
from isofield.app.window.workers import Lane
from isofield.processing.types import Progress
from isofield.recordings.cleaning import save_cleaned, save_copy
from isofield.recordings.formats import FORMATS, open_with
from isofield.recordings.options import ImportOptions
from isofield.recordings.output import check_output
from isofield.recordings.placement import read_placement
from isofield.recordings.recording import Recording
from isofield.recordings.tables.text import parse_number
from isofield.widgets.dialogs import ImportDialog

_RECORDINGS = ";;".join(
    [f"Recordings ({' '.join(kind.patterns for kind in FORMATS)})"]
    + [f"{kind.title} ({kind.patterns})" for kind in FORMATS]
    + ["All files (*)"]
)


class Files(QObject):
    opened = Signal()
    done = Signal(str)
    failed = Signal(str)

    def __init__(self, window: QWidget, review: ReviewWorkspace) -> None:
        super().__init__(window)
        self._window, self._review, self.folder = window, review, ""
        self.lane = Lane(self)
        self.lane.failed.connect(self.failed)

    def _ask_existing(self, title: str, filters: str) -> Path | None:
        name = QFileDialog.getOpenFileName(self._window, title, self.folder, filters)[0]
        self.folder = str(Path(name).parent) if name else self.folder
        return Path(name) if name else None

    def choose_and_open(self) -> None:
        if path := self._ask_existing("Open a recording", _RECORDINGS):
            self.open(path)

    def open(self, path: Path, options: ImportOptions | None = None) -> None:
        given = options or ImportOptions()

        def answered(answer: Recording | Question) -> None:
            if isinstance(answer, Question):
                self._ask(path, answer, given)
            else:
                self._show(answer, given)

        self.lane.submit(lambda _: open_or_ask(path, given), answered, f"Opening {path.name}")

    def change_import_options(self) -> None:
        if (recording := self._review.recording) is not None:
            path, options = recording._path, self._review.import_options
            request = "Give what the file does not say about itself."
            self.lane.submit(
                lambda _: Question(request, preview_of(path)), lambda q: self._ask(path, q, options)
            )

    def _ask(self, path: Path, question: Question, options: ImportOptions) -> None:
        dialog = ImportDialog(self._window, path.name, question.request, question.preview, options)

        def attempt(chosen: ImportOptions) -> None:
            def succeeded(recording: Recording) -> None:
                dialog.accept()
                self._show(recording, chosen)

            self.lane.submit(
                lambda _: open_with(path, chosen), succeeded, f"Opening {path.name}", dialog.refuse
            )

        dialog.submitted.connect(attempt)
        dialog.rejected.connect(self.lane.cancel)
        dialog.open()

    def _show(self, recording: Recording, options: ImportOptions) -> None:
        self._review.show_recording(recording, options)
        self.opened.emit()

    def _save(self, title: str, ending: str, write: Callable[[Path, Progress], object]) -> None:
        assert self._review.recording is not None
        source, suffix = self._review.recording._path, Path(f"x{ending}").suffix
        proposal = Path(self.folder) / (source.name.split(".")[0] + ending)
        if not (
            name := QFileDialog.getSaveFileName(self._window, title, str(proposal), f"(*{suffix})")[
                0
            ]
        ):
            return
        path = Path(name) if Path(name).suffix else Path(name + suffix)

        def work(progress: Progress) -> None:
            check_output(path, str(path) == name, source)  # the dialog has asked about `name` only
            write(path, progress)

        self.lane.submit(work, lambda _: self.done.emit(f"Saved {path}"), f"Saving {path.name}")

    def _reopened(self) -> Callable[[], Recording]:
        """Saving reads its own handle, so that Review may go on to another file."""
        assert self._review.recording is not None
        path, options = self._review.recording._path, self._review.import_options
        return lambda: open_with(path, options)

    def save_copy(self) -> None:
        reopen = self._reopened()

        def write(path: Path, progress: Progress) -> None:
            with reopen() as recording:
                save_copy(recording, path, True, progress)

        self._save("Save in the Isofield format", ".h5", write)

    def save_cleaned(self) -> None:
        reopen, pipeline = self._reopened(), self._review.pipeline
        assert pipeline is not None

        def write(path: Path, progress: Progress) -> None:
            with reopen() as recording:
                save_cleaned(recording, pipeline, path, True, progress)

        self._save("Save the cleaned recording", "-cleaned.h5", write)

    def save_picture(self) -> None:
        recording, response = self._review.recording, self._review.response.response
        if recording is None or response is None:
            return
        time_s = self._review.response.butterfly.cursor_s
        title = f"{labelled_name(recording)}: {response.title}"

        def write(path: Path, _: Progress) -> None:
            from isofield.app.results import pictures

            pictures.check_picture(path, True)
            instants = {"Cursor": (time_s, response.instant(time_s))}
            pictures.draw_response(
                path, response.times_s, response.values, response.layout, instants, title, True
            )

        self._save("Save a picture", ".png", write)

    def load_noise(self) -> None:
        if path := self._ask_existing("Noise covariance for dipole fits", "FIF (*.fif *.fif.gz)"):
            self._review.set_fit_options(noise=path)

    def load_placement(self) -> None:
        if path := self._ask_existing("Transform from the array to the body", "All files (*)"):
            self.lane.submit(
                lambda _: read_placement(path),
                lambda found: self._review.set_fit_options(placement=found),
            )

    def ask_sphere(self) -> None:
        request = "Centre as x,y,z in mm. Leave it empty to fit the head shape."
        text, given = QInputDialog.getText(self._window, "Head sphere", request)
        if not given:
            return
        numbers = [parse_number(part.strip()) for part in text.split(",")] if text.strip() else []
        centre = 1e-3 * np.array(numbers, float)
        if len(centre) in (0, 3) and np.isfinite(centre).all():
            self._review.set_fit_options(sphere=centre if len(centre) else None)
        else:
            self.failed.emit(f"expected the centre as x,y,z, found '{text}'")
