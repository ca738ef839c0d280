"""The Review workspace."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import QScrollBar, QWidget

from isofield.app.results.cardiac import default_steps
from isofield.app.results.evoked import FitOptions
from isofield.app.results.review import Findings, Page, Pager, find, marks_between
from isofield.app.results.text import describe_briefly
from isofield.app.window.pipeline_panel import Cleaned
from isofield.app.window.review.response_panel import ResponsePanel
from isofield.app.window.workers import Lane
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.widgets.dialogs import sentence
from isofield.widgets.parts import Banner, Card, Line, column, row, splitter
from isofield.widgets.plots.traces import TraceView
from isofield.widgets.settings.cleaning_choice import CleaningChoice

_TICKS_PER_S = 100
_NOTHING_OPEN = "Open a file (Ctrl+O), drop one here, or double-click a scan in a session."


class ReviewWorkspace(QWidget):
    changed = Signal()
    """What is open, or how far it has been worked out, is different now."""

    def __init__(self) -> None:
        super().__init__()
        self.recording: Recording | None = None
        self.pipeline: Pipeline | None = None
        self.findings: Findings | None = None
        self.import_options, self.fit_options = ImportOptions(), FitOptions()
        self._pager: Pager | None = None
        self._problem = ""
        self.analysis, self.paging = Lane(self), Lane(self)
        self.name, self.details = Line(role="heading"), Line(role="muted")
        self.warnings, self.cleaning = Banner(), CleaningChoice()
        self.traces, self.response = TraceView(_NOTHING_OPEN), ResponsePanel()
        self.position = QScrollBar(Qt.Orientation.Horizontal)
        self.position.setAccessibleName("Position in the recording")
        self.traces.body_layout.insertWidget(1, self.position)
        self.traces.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        traces = Card("Traces", self.traces, self.cleaning, *self.traces.controls)
        rows = splitter("review-rows", Qt.Orientation.Vertical, (traces, 46), (self.response, 54))
        layout = column(row(self.name, self.details, None), self.warnings, rows, margin=6)
        layout.setStretch(2, 1)
        self.setLayout(layout)

        self.cleaning.changed.connect(self._clean)
        self.position.valueChanged.connect(self._turn_page)
        self.traces.seconds_changed.connect(self._fit_scroll_bar)
        self.traces.scrolled.connect(self.scroll_by)
        self.analysis.cancelled.connect(
            lambda: self._show_no_average("The analysis was cancelled.")
        )
        self.paging.failed.connect(lambda message: self.traces.show_nothing(sentence(message)))
        QShortcut(QKeySequence("+"), self).activated.connect(lambda: self.traces.magnify(2))
        QShortcut(QKeySequence("-"), self).activated.connect(lambda: self.traces.magnify(0.5))

    @property
    def lanes(self) -> list[Lane]:
        return [self.analysis, self.paging, self.response.lane]

    def show_recording(
        self, recording: Recording | None, options: ImportOptions | None = None
    ) -> None:
        """Take over an open recording, or with None close the one that is shown."""
        for lane in self.lanes:
            lane.cancel()
        if self.recording is not None:
            self.recording.close()
        self.recording, self.pipeline, self.findings, self._pager = recording, None, None, None
        self.import_options, self.fit_options = options or ImportOptions(), FitOptions()
        self.name.setText(recording._path.name if recording else "")
        self.details.setText(describe_briefly(recording._header) if recording else "")
        self.traces.show_nothing("Reading…" if recording else _NOTHING_OPEN)
        self._show_no_average("")
        self.warnings.say("")
        if recording is not None:
            self.cleaning.set_specs(default_steps(recording))
            self.position.setValue(0)
            self._fit_scroll_bar()
            self._clean()
            self.traces.setFocus()
        self.changed.emit()

    def cleaned(self) -> Cleaned | None:
        if self.recording is None:
            return None
        pager, span = self._pager, (self.position.value() / _TICKS_PER_S, self.traces.seconds)
        key = (pager, span)
        return Cleaned(
            self.recording.layout,
            self.pipeline,
            self._problem,
            key,
            lambda: pager.compare(*span) if pager else None,
        )

    def set_fit_options(self, **changes: Any) -> None:
        self.fit_options = replace(self.fit_options, **changes)
        self._clean()

    def _clean(self) -> None:
        if (recording := self.recording) is None:
            return
        specs = self.cleaning.specs
        self.analysis.cancel()
        self.findings, self._problem = None, ""
        self._show_no_average("Working…")

        def failed(message: str) -> None:
            self._use(fitted_pipeline(recording, []), analyse=False)
            self._refuse(f"{sentence(message)} The traces are raw.")

        self.analysis.submit(
            lambda _: fitted_pipeline(recording, specs), self._use, "Measuring the noise", failed
        )

    def _use(self, pipeline: Pipeline, analyse: bool = True) -> None:
        recording, options = self.recording, self.fit_options
        assert recording is not None
        self.pipeline, self._pager = pipeline, Pager(recording, pipeline)
        self.traces.note.setText(f"Cleaning: {'; '.join(pipeline.steps) or 'none'}")
        self.traces.note.setToolTip("\n".join(pipeline.notes))
        self._turn_page()
        if analyse:
            work = partial(find, recording, pipeline, options)
            self.analysis.submit(work, self._show_findings, "Analysing", self._refuse)
        self.changed.emit()

    def _refuse(self, message: str) -> None:
        self._problem = sentence(message)
        self.warnings.say(self._problem, "danger")
        self._show_no_average("")

    def _show_no_average(self, text: str) -> None:
        self.response.show_responses([], text)

    def _show_findings(self, findings: Findings) -> None:
        assert self.recording is not None and self.pipeline is not None
        self.findings = findings
        bad = [note for note in self.pipeline.notes if note.startswith("bad channels")]
        self.warnings.say(
            " ".join(map(sentence, self.recording.warnings + bad + findings.warnings)), "warning"
        )
        self.response.show_responses(findings.responses, "Nothing to average.")
        self._turn_page()
        self.changed.emit()

    def _fit_scroll_bar(self) -> None:
        if self.recording is not None:
            page = round(self.traces.seconds * _TICKS_PER_S)
            self.position.setRange(
                0, max(0, int(self.recording.duration_s * _TICKS_PER_S + 0.999) - page)
            )
            self.position.setPageStep(page)
            self.position.setSingleStep(page // 5)
            self._turn_page()

    def scroll_by(self, pages: float) -> None:
        self.position.setValue(self.position.value() + round(pages * self.position.pageStep()))

    def _turn_page(self) -> None:
        if (pager := self._pager) is not None:
            start_s, seconds = self.position.value() / _TICKS_PER_S, self.traces.seconds
            self.paging.follow(lambda _: pager.page(start_s, seconds), self._show_page)

    def _show_page(self, page: Page) -> None:
        assert self.recording is not None
        beats = self.findings.beat_times_s if self.findings else ()
        self.traces.show_traces(page.traces)
        self.traces.show_marks(
            page.marks
            + marks_between(self.recording, beats, page.traces.start_s, page.traces.stop_s)
        )
        if self.findings and not self.findings.responses and page.unaveraged:
            self.response.show_responses([page.unaveraged])

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = Qt.Key
        pages = {key.Key_Left: -0.2, key.Key_Right: 0.2, key.Key_PageUp: -1, key.Key_PageDown: 1}
        pressed = key(event.key())
        if pressed in pages:
            self.scroll_by(pages[pressed])
        elif pressed in (key.Key_Home, key.Key_End):
            self.position.setValue(0 if pressed == key.Key_Home else self.position.maximum())
        elif pressed in (key.Key_Up, key.Key_Down):
            self.traces.scroll_channels(-1 if pressed == key.Key_Up else 1)
        else:
            super().keyPressEvent(event)

    def release(self, path: Path) -> None:
        """Close the shown recording if it is this file or lies in this folder."""
        if self.recording is not None and self.recording._path.resolve().is_relative_to(
            path.resolve()
        ):
            self.show_recording(None)

    def shut_down(self) -> None:
        for lane in self.lanes:
            lane.close()
        if self.recording is not None:
            self.recording.close()
