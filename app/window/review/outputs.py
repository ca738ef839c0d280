"""The File menu's saving: recordings, pictures and the report of what Review shows."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject

from isofield.app.results.course import follow
from isofield.app.results.text import labelled_name
from isofield.app.window.review.files import Files
from isofield.app.window.review.workspace import ReviewWorkspace
from isofield.processing.charts import Panel
from isofield.processing.types import Progress
from isofield.recordings.cleaning import save_cleaned, save_copy
from isofield.recordings.formats import open_with
from isofield.recordings.recording import Recording

PICTURES = "PNG (*.png);;SVG (*.svg);;PDF (*.pdf)"


class Outputs(QObject):
    def __init__(self, files: Files, review: ReviewWorkspace) -> None:
        super().__init__(files)
        self._files, self._review, self._document = files, review, review.document
        review.report_requested.connect(self.save_report)

    def _reopened(self) -> Callable[[], Recording]:
        """Saving reads its own handle, so that Review may go on to another file."""
        document = self._document
        assert document.recording is not None
        path, options, edits = document.recording._path, document.import_options, document.edits

        def reopen() -> Recording:
            document.wait_until_saved()
            recording = open_with(path, options)
            recording._header = edits.applied(recording._header)
            return recording

        return reopen

    def save_copy(self) -> None:
        reopen = self._reopened()

        def write(path: Path, progress: Progress) -> None:
            with reopen() as recording:
                save_copy(recording, path, True, progress)

        self._files.save("Save in the Isofield format", ".h5", write)

    def save_cleaned(self) -> None:
        reopen, pipeline = self._reopened(), self._document.pipeline
        assert pipeline is not None

        def write(path: Path, progress: Progress) -> None:
            with reopen() as recording:
                save_cleaned(recording, pipeline, path, True, progress)

        self._files.save("Save the cleaned recording", "-cleaned.h5", write)

    def save_picture(self) -> None:
        recording = self._document.recording
        self.save_figure(labelled_name(recording) if recording else "", self._review.page.figure())

    def save_figure(self, title: str, panels: list[Panel], *, named: bool = True) -> None:
        def write(path: Path, _: Progress) -> None:
            from isofield.app.results.pictures.canvas import save_panels

            save_panels(path, title, panels, True)

        if panels:
            self._files.save(
                "Save a picture", ".png" if named else "picture.png", write, PICTURES, named=named
            )
        else:
            self._files.failed.emit("this tab has no picture to save")

    def save_animation(self) -> None:
        recording, view = self._document.recording, self._review.response.response
        course = self._review.maps.course if self._review.page is self._review.maps else None
        if recording is None or view is None:
            return

        def write(path: Path, progress: Progress) -> None:
            from isofield.app.results.pictures.animation import save_animation

            save_animation(path, course or follow(view), labelled_name(recording), True, progress)

        self._files.save("Save the map's animation", ".gif", write)

    def save_report(self) -> None:
        recording, findings = self._document.recording, self._document.findings
        if not (
            recording and findings and (result := findings.cardiac) and (found := findings.json)
        ):
            return
        header = recording._header

        def write(path: Path, _: Progress) -> list[str]:
            from isofield.app.results.pictures.report import save_report

            return save_report(path, header, result, found, True)

        self._files.save("Save the report", "-report.pdf", write)
