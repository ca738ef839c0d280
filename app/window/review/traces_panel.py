"""The traces of the open recording, a page at a time."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import QScrollBar, QWidget

from isofield.app.results.paging import Page, Pager, marks_between
from isofield.app.window.review.document import Document
from isofield.app.window.workers import Lane
from isofield.widgets.dialogs import sentence
from isofield.widgets.parts import Card, column
from isofield.widgets.plots.traces import TraceView

_TICKS_PER_S = 100
_NOTHING_OPEN = "Open a file (Ctrl+O), drop one here, or double-click a scan in a session."


class TracesPanel(QWidget):
    unaveraged = Signal(object)
    """The page as a response, where the recording has nothing to average."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self.lane = document, Lane(self)
        self.pager: Pager | None = None
        self.traces, self.position = TraceView(_NOTHING_OPEN), QScrollBar(Qt.Orientation.Horizontal)
        self.position.setAccessibleName("Position in the recording")
        self.traces.body_layout.insertWidget(1, self.position)
        self.traces.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setLayout(column(Card("Traces", self.traces, *self.traces.controls)))
        self.position.valueChanged.connect(self.turn_page)
        self.traces.seconds_changed.connect(self._fit_scroll_bar)
        self.traces.scrolled.connect(self.scroll_by)
        self.lane.failed.connect(lambda message: self.traces.show_nothing(sentence(message)))
        document.cleaned.connect(self._use_pipeline)
        QShortcut(QKeySequence("+"), self).activated.connect(lambda: self.traces.magnify(2))
        QShortcut(QKeySequence("-"), self).activated.connect(lambda: self.traces.magnify(0.5))

    @property
    def span(self) -> tuple[float, float]:
        """The page's start and its length, in seconds."""
        return self.position.value() / _TICKS_PER_S, self.traces.seconds

    def start_over(self) -> None:
        self.lane.cancel()
        self.pager = None
        self.traces.show_nothing("Reading…" if self._document.recording else _NOTHING_OPEN)
        self.position.setValue(0)
        self._fit_scroll_bar()
        self.traces.setFocus()

    def _use_pipeline(self) -> None:
        recording, pipeline = self._document.recording, self._document.pipeline
        assert recording is not None and pipeline is not None
        self.pager = Pager(recording, pipeline)
        self.traces.note.setText(f"Cleaning: {'; '.join(pipeline.steps) or 'none'}")
        self.traces.note.setToolTip("\n".join(pipeline.notes))
        self.turn_page()

    def _fit_scroll_bar(self) -> None:
        if (recording := self._document.recording) is not None:
            page = round(self.traces.seconds * _TICKS_PER_S)
            self.position.setRange(
                0, max(0, int(recording.duration_s * _TICKS_PER_S + 0.999) - page)
            )
            self.position.setPageStep(page)
            self.position.setSingleStep(page // 5)
            self.turn_page()

    def scroll_by(self, pages: float) -> None:
        self.position.setValue(self.position.value() + round(pages * self.position.pageStep()))

    def centre_on(self, time_s: float) -> None:
        self.position.setValue(round((time_s - self.traces.seconds / 2) * _TICKS_PER_S))

    def turn_page(self) -> None:
        if (pager := self.pager) is not None:
            span = self.span
            self.lane.follow(lambda _: pager.page(*span), self._show_page)

    def _show_page(self, page: Page) -> None:
        recording, findings, traces = self._document.recording, self._document.findings, page.traces
        assert recording is not None
        beats = findings.beat_times_s if findings else ()
        self.traces.show_traces(traces)
        self.traces.show_marks(
            page.marks + marks_between(recording, beats, traces.start_s, traces.stop_s)
        )
        if findings and not findings.responses and page.unaveraged:
            self.unaveraged.emit(page.unaveraged)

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
