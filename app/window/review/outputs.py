"""The File menu's saving: recordings, pictures and the report of what Review shows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject

from isofield.app.results.cardiac.analysis import CardiacOptions
from isofield.app.results.cardiac.batch import analyse_many, files_in, save_table
from isofield.app.results.cardiac.job import Analysis
from isofield.app.results.course import follow
from isofield.app.results.text import labelled_name
from isofield.app.window.review.files import Files
from isofield.app.window.review.workspace import ReviewWorkspace
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.processing.types import Progress
from isofield.recordings.cleaning import cleaned
from isofield.recordings.exports.export import ExportOptions, export, prepared, privacy_warnings
from isofield.recordings.exports.fif_files import write_bids
from isofield.recordings.formats import open_with
from isofield.recordings.options import ImportOptions
from isofield.recordings.ranges import load_ranges
from isofield.recordings.recording import Recording
from isofield.widgets.dialogs import confirm
from isofield.widgets.review.export_dialog import BIDS, ExportDialog

PICTURES = "PNG (*.png);;SVG (*.svg);;PDF (*.pdf)"


class Outputs(QObject):
    def __init__(self, files: Files, review: ReviewWorkspace) -> None:
        super().__init__(files)
        self._files, self._review, self._document = files, review, review.document
        self.batch = Lane(self)
        self.batch.failed.connect(files.failed)
        review.report_requested.connect(self.save_report)
        review.marking.export_wanted.connect(self.export)
        files.many_wanted.connect(self.offer_table)

    def _reopened(self) -> Callable[[], Recording]:
        """Saving reads its own handle, so that Review may go on to another file."""
        document = self._document
        assert document.recording is not None
        path, options, edits = document.recording.path, document.import_options, document.edits

        def reopen() -> Recording:
            document.wait_until_saved()
            recording = open_with(path, options)
            return recording.with_header(edits.applied(recording.header))

        return reopen

    def save_copy(self) -> None:
        reopen = self._reopened()

        def write(path: Path, progress: Progress) -> None:
            with reopen() as recording:
                recording.save(path, overwrite=True, progress=progress)

        self._files.save("Save in the Isofield format", ".h5", write)

    def save_cleaned(self) -> None:
        reopen, pipeline = self._reopened(), self._document.pipeline
        assert pipeline is not None

        def write(path: Path, progress: Progress) -> None:
            with reopen() as recording:
                cleaned(recording, pipeline).save(path, overwrite=True, progress=progress)

        self._files.save("Save the cleaned recording", "-cleaned.h5", write)

    def export(self) -> None:
        if (recording := self._document.recording) is None:
            return
        reopen, pipeline, files = self._reopened(), self._document.pipeline, self._files
        span, steps = self._review.browser.ruler.span, pipeline.steps if pipeline else []
        dialog = ExportDialog(self._review, recording.duration_s, span, steps)

        def chosen(options: ExportOptions) -> None:
            kind = dialog.kind.currentData()
            cleaning = pipeline if dialog.cleaned.currentData() else None
            labels = dialog.subject.text(), dialog.task.text()

            def write(path: Path, progress: Progress) -> list[str]:
                with reopen() as source:
                    view = prepared(source, options, cleaning, progress)
                    if kind == BIDS:
                        warnings = write_bids(view, path, *labels, False, progress)[1]
                    else:
                        warnings = export(view, path, True, progress)
                return privacy_warnings(view, options) + warnings

            if kind != BIDS:
                files.save("Export", f"-export{kind}", write, named=not options.deidentify)
            elif root := files.ask_folder("The BIDS dataset to make or to add to"):
                files.lane.submit(
                    partial(write, root), partial(files.saved.emit, root), "Exporting"
                )

        dialog.submitted.connect(chosen)
        dialog.open()

    def choose_many(self) -> None:
        if folder := self._files.ask_folder("The folder of recordings to analyse"):
            self.save_table([folder])

    def offer_table(self, paths: list[Path]) -> None:
        what = f"the recordings in {paths[0].name}" if len(paths) == 1 else f"these {len(paths)}"
        detail = "Each gets the cardiac analysis, and one row in a table."
        confirm(
            self._review, f"Analyse {what}?", detail, "Analyse…", lambda: self.save_table(paths)
        )

    def save_table(self, paths: list[Path]) -> None:
        def write(path: Path, progress: Progress) -> list[str]:
            self._document.wait_until_saved()
            analysis = Analysis(ImportOptions(), None, False, CardiacOptions(), load_ranges())
            results = list(analyse_many(analysis, files_in(paths, [path]), progress=progress))
            save_table(path, results, True)
            failed = sum("error" in result for result in results)
            return [f"{failed} of {len(results)} files failed; the table says why"] * bool(failed)

        self._files.save("Save the table", "measures.csv", write, named=False, lane=self.batch)

    def save_picture(self) -> None:
        recording = self._document.recording
        self.save_figure(labelled_name(recording) if recording else "", self._review.page.figure())

    def save_figure(self, title: str, panels: list[Panel], *, named: bool = True) -> None:
        def write(path: Path, _: Progress) -> None:
            from isofield.figures.pictures.canvas import save_panels

            save_panels(path, title, panels, True)

        if panels:
            self._files.save(
                "Save a picture", ".png" if named else "picture.png", write, PICTURES, named=named
            )
        else:
            self._files.failed.emit("this tab has no picture to save")

    def save_animation(self) -> None:
        recording = self._document.recording
        view = self._document.response or self._review.response.response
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
        header = recording.header

        def write(path: Path, _: Progress) -> list[str]:
            from isofield.app.results.pictures.report import save_report

            return save_report(path, header, result, found, True)

        self._files.save("Save the report", "-report.pdf", write)
