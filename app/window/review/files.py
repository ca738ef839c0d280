"""Ask for files: to open, with the import dialog, and to write."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QFileDialog, QWidget

from isofield.app.window.review.workspace import ReviewWorkspace
from isofield.app.window.workers import Lane
from isofield.figures.descriptions import describe_verified
from isofield.figures.text import sentence
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Progress
from isofield.recordings.disk.output import check_output
from isofield.recordings.formats import FORMATS, open_with
from isofield.recordings.options import OPEN_ANYWAY, ChecksumError, ImportOptions
from isofield.recordings.recording import Recording
from isofield.widgets.dialogs import ImportDialog, confirm
from isofield.widgets.review.geometry_dialog import GeometryDialog
from isofield.workflows.files.opening import Question, open_or_ask, preview_of
from isofield.workflows.files.verifying import Verified, verify

RECORDINGS = ";;".join(
    [f"Recordings ({' '.join(kind.patterns for kind in FORMATS)})"]
    + [f"{kind.title} ({kind.patterns})" for kind in FORMATS]
    + ["All files (*)"]
)


class Files(QObject):
    opened = Signal()
    saved = Signal(object, object)
    """The path of a file that was written, and warnings about it."""

    verified = Signal(str)
    failed = Signal(str)
    many_wanted = Signal(object)
    """Files or folders that are to be analysed together."""

    simulation_wanted = Signal(object)

    def __init__(self, window: QWidget, review: ReviewWorkspace) -> None:
        super().__init__(window)
        self._window, self._review, self.folder = window, review, ""
        self.lane, self.saving = Lane(self), Lane(self)
        for lane in (self.lane, self.saving):
            lane.failed.connect(self.failed)

    def ask_existing(self, title: str, filters: str) -> Path | None:
        name = QFileDialog.getOpenFileName(self._window, title, self.folder, filters)[0]
        self.folder = str(Path(name).parent) if name else self.folder
        return Path(name) if name else None

    def ask_folder(self, title: str) -> Path | None:
        name = QFileDialog.getExistingDirectory(self._window, title, self.folder)
        self.folder = str(Path(name).parent) if name else self.folder
        return Path(name) if name else None

    def choose_and_open(self, options: ImportOptions | None = None) -> None:
        if path := self.ask_existing("Open a recording", RECORDINGS):
            self.open(path, options)

    def choose_folder(self) -> None:
        if path := self.ask_folder("Open a CTF, 4D/BTi or BIDS folder"):
            self.open(path)

    def open(self, path: Path, options: ImportOptions | None = None) -> None:
        given = options or ImportOptions()

        def answered(answer: object) -> None:
            if isinstance(answer, Question):
                self._ask(path, answer, given)
            elif isinstance(answer, Recording):
                self._show(answer, given)
            elif isinstance(answer, Layout):
                self._show_geometry(path, answer, given)
            elif isinstance(answer, ChecksumError):
                self._offer_anyway(path, answer, given)
            else:
                self.many_wanted.emit([path])

        def work(_: Progress) -> object:
            self._review.document.saver.wait_until_saved()
            try:
                return open_or_ask(path, given)
            except ChecksumError as error:
                return error

        self.lane.submit(work, answered, f"Opening {path.name}")

    def _offer_anyway(self, path: Path, error: ChecksumError, options: ImportOptions) -> None:
        confirm(
            self._window,
            sentence(str(error).removesuffix(OPEN_ANYWAY).rstrip()),
            "Its measures, or the patient that it names, may be wrong. Use a backup if you can.",
            "Open anyway",
            lambda: self.open(path, replace(options, ignore_checksums=True)),
        )

    def verify(self) -> None:
        """Check the open recording, or else one that the user chooses."""
        now = self._review.document.now
        chosen = now.recording.path if now.recording else self.ask_existing("Verify", RECORDINGS)
        if (path := chosen) is None:
            return

        def work(progress: Progress) -> Verified | ChecksumError:
            self._review.document.saver.wait_until_saved()
            try:
                return verify(path, progress=progress, **vars(now.import_options))
            except ChecksumError as error:
                return error

        def answered(answer: Verified | ChecksumError) -> None:
            if isinstance(answer, ChecksumError):
                self._offer_anyway(path, answer, now.import_options)
            else:
                self.verified.emit(describe_verified(answer))

        self.lane.submit(work, answered, f"Verifying {path.name}")

    def _show_geometry(self, path: Path, layout: Layout, options: ImportOptions) -> None:
        dialog = GeometryDialog(self._window, path.name, layout)
        dialog.accepted.connect(lambda: self.choose_and_open(replace(options, geometry=str(path))))
        dialog.simulation_wanted.connect(lambda: self.simulation_wanted.emit(path))
        dialog.open()

    def change_import_options(self) -> None:
        if (recording := self._review.document.now.recording) is not None:
            path, options = recording.path, self._review.document.now.import_options
            request = "Give what the file does not say about itself."
            self.lane.submit(
                lambda _: Question(request, preview_of(path)), lambda q: self._ask(path, q, options)
            )

    def _ask(self, path: Path, question: Question, options: ImportOptions) -> None:
        dialog = ImportDialog(self._window, path.name, question.request, question.preview, options)
        if question.datasets:
            dialog.form.offer_datasets(question.datasets)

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

    def save(
        self,
        title: str,
        ending: str,
        write: Callable[[Path, Progress], list[str] | None],
        filters: str = "",
        *,
        named: bool = True,
        lane: Lane | None = None,
    ) -> None:
        """Ask for a name that ends like `ending`, and write there. `write` may return warnings.

        A `named` file is proposed under the name of the open recording.
        """
        recording, suffix = self._review.document.now.recording, Path(f"x{ending}").suffix
        sources = recording.inputs if recording else ()
        stem = recording.path.name.split(".")[0] if recording and named else ""
        proposal = Path(self.folder) / (stem + ending).lstrip("-_")
        name, kind = QFileDialog.getSaveFileName(
            self._window, title, str(proposal), filters or f"(*{suffix})"
        )
        if not name:
            return
        path = Path(
            name if Path(name).suffix else name + next(iter(re.findall(r"\.\w+", kind)), suffix)
        )
        self.folder = str(path.parent)

        def work(progress: Progress) -> list[str]:
            # The dialog has asked about replacing `name` only.
            check_output(path, path == Path(name), *sources)
            return write(path, progress) or []

        (lane or self.saving).submit(
            work, partial(self.saved.emit, path), f"Saving {path.name}", writes=True
        )
