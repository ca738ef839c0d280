"""The traces of the open recording, a page at a time."""

from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import QWidget

from isofield.app.window.review.document import Document
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.cleaning import in_plain_words
from isofield.figures.signals.paging import Page, Pager, marks_between, spans_between
from isofield.figures.text import sentence
from isofield.processing.types import Array
from isofield.widgets.parts import Card, column
from isofield.widgets.traces.ruler import Ruler
from isofield.widgets.traces.strip import TICKS_PER_S, OverviewStrip
from isofield.widgets.traces.view import TraceView
from isofield.workflows.signals.activity import activity

_SCROLLED = 0.2
"""The share of a page that an arrow key moves by."""
_NOTHING_OPEN = "Open a file (Ctrl+O), drop one here, or double-click a scan in a session."


class TracesPanel(QWidget):
    """`rows` are the channels that the user has chosen, here and for the spectrum."""

    page_shown = Signal(object)
    rows_changed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self.lane, self.survey = document, Lane(self), Lane(self)
        self.pager: Pager | None = None
        self.page: Page | None = None
        self._is_cleaned, self._turned_to = False, 0
        self._read_ahead_at: int | None = None
        self.rows: Array = np.empty(0, int)
        self.traces, self.position = TraceView(_NOTHING_OPEN), OverviewStrip()
        self.ruler = Ruler(self.traces)
        self.traces.body_layout.insertWidget(1, self.position)
        self.traces.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._card = Card("Traces", self.traces, *self.traces.controls)
        self.setLayout(column(self._card))
        self.position.valueChanged.connect(self.turn_page)
        self.traces.span_changed.connect(self._fit_scroll_bar)
        self.traces.scrolled.connect(self.scroll_by)
        self.ruler.pointed.connect(self._measure)
        self.ruler.selected.connect(self._measure)
        self.lane.failed.connect(lambda message: self.traces.show_nothing(sentence(message)))
        document.cleaned.connect(self._use_pipeline)
        document.changed.connect(self._follow)
        for key, factor in (("+", 2), ("=", 2), ("-", 0.5)):
            QShortcut(QKeySequence(key), self).activated.connect(
                partial(self.traces.scales.magnify, factor)
            )

    @property
    def span(self) -> tuple[float, float]:
        """The page's start and its length, in seconds."""
        return self.position.value() / TICKS_PER_S, self.traces.seconds

    @property
    def reading(self) -> str:
        return self._card.note.text()

    def start_over(self) -> None:
        self.lane.cancel()
        self.survey.cancel()
        recording = self._document.now.recording
        self.pager = self.page = self.ruler.row = None
        self._is_cleaned = False
        self.ruler.select(None)
        self.traces.show_nothing("Reading…" if recording else _NOTHING_OPEN)
        self.choose(np.arange(len(recording.channels) if recording else 0))
        self.position.setValue(0)
        self.position.show_activity(np.empty(0))
        self._fit_scroll_bar()
        self.traces.setFocus()
        if recording is not None:
            self.pager = Pager(recording, None)
            self.traces.note.setText("Raw, until the cleaning is ready")
            self.turn_page()
            self.survey.submit(partial(activity, recording), self.position.show_activity)

    def choose(self, rows: Array) -> None:
        self.rows = rows
        self.traces.choose(rows)
        self.rows_changed.emit()

    def _use_pipeline(self) -> None:
        recording, pipeline = self._document.now.recording, self._document.now.pipeline
        assert recording is not None and pipeline is not None
        self.pager, self._is_cleaned = Pager(recording, pipeline), True
        self.traces.note.setText(f"Cleaning: {in_plain_words(pipeline.steps)}")
        self.traces.note.setToolTip("\n".join([*pipeline.steps, *pipeline.notes]))
        self.turn_page()

    def _follow(self) -> None:
        now = self._document.now
        if self._is_cleaned and now.recording is not None and now.pipeline is None:
            self.traces.note.setText(
                "Out of date: the earlier cleaning, until the new one is ready"
            )
            self._show_traces()
        self._show_marks()

    def _fit_scroll_bar(self) -> None:
        if (recording := self._document.now.recording) is not None:
            page = round(self.traces.seconds * TICKS_PER_S)
            self.position.setRange(
                0, max(0, int(recording.duration_s * TICKS_PER_S + 0.999) - page)
            )
            self.position.setPageStep(page)
            self.position.setSingleStep(page // 5)
            self.turn_page()

    def scroll_by(self, pages: float) -> None:
        self.position.setValue(self.position.value() + round(pages * self.position.pageStep()))

    def centre_on(self, time_s: float) -> None:
        self.position.setValue(round((time_s - self.traces.seconds / 2) * TICKS_PER_S))

    def turn_page(self) -> None:
        if (pager := self.pager) is None:
            return
        span, columns, position = self.span, self.traces.columns, self.position
        if self._read_ahead_at not in (None, position.value()):
            self.lane.cancel()
        step, self._turned_to = position.value() - self._turned_to, position.value()
        self._read_ahead_at, following = None, position.value() + step

        def show(page: Page) -> None:
            self._show_page(page)
            if is_paging and not self.lane.is_busy and 0 <= following <= position.maximum():
                self._read_ahead_at = following
                self.lane.submit(
                    partial(pager.read_ahead, following / TICKS_PER_S, span[1], columns),
                    failed=lambda _: None,  # it is reported if that page is asked for
                )

        is_paging = abs(step) in (position.pageStep(), round(_SCROLLED * position.pageStep()))
        self.lane.follow(lambda _: pager.page(*span, columns), show)

    def _show_page(self, page: Page) -> None:
        self.page = page
        self._show_traces()
        self._show_marks()
        self.page_shown.emit(page)

    def _show_traces(self) -> None:
        """A channel shows as bad or good at once, before the cleaning has followed."""
        recording, page, pager = self._document.now.recording, self.page, self.pager
        if recording is None or page is None or pager is None:
            return
        traces = page.traces
        pairs = enumerate(zip(recording.channels, pager.recording.channels, strict=True))
        if changed := {row: now.bad for row, (now, old) in pairs if now.bad != old.bad}:
            channels = tuple(
                replace(c, bad=changed.get(row, c.bad))
                for row, c in enumerate(traces.layout.channels)
            )
            traces = replace(traces, layout=replace(traces.layout, channels=channels))
        if traces is not self.traces.traces:
            self.traces.show_traces(traces)

    def _show_marks(self) -> None:
        recording, findings, page = (
            self._document.now.recording,
            self._document.now.findings,
            self.page,
        )
        if recording is None or page is None:
            return
        beats = findings.beat_times_s if findings else ()
        span = (page.traces.start_s, page.traces.stop_s)
        spans = [one for one in spans_between(recording, *span) if one[1] > one[0]]
        events, marks = findings.events if findings else [], marks_between(recording, beats, *span)
        marks += [
            event for event in events if span[0] <= event[0] <= span[1] and event not in marks
        ]
        self.traces.show_marks(page.marks + marks, spans)
        self.position.show_spans(
            recording.duration_s, spans_between(recording, 0, recording.duration_s)
        )
        self.position.show_events(events)

    def _measure(self) -> None:
        ruler, text = self.ruler, ""
        if self.page is not None and ruler.row is not None and ruler.time_s is not None:
            text = self.page.reading(ruler.row, ruler.time_s, ruler.span)
        self._card.note.setText(text)

    def figure(self) -> list[Panel]:
        return [*self.page.charts(self.traces.rows, self.traces.is_overlaid)] if self.page else []

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = Qt.Key
        pages = {key.Key_PageUp: -1.0, key.Key_PageDown: 1.0}
        pages |= {key.Key_Left: -_SCROLLED, key.Key_Right: _SCROLLED}
        pressed = event.key()
        if pressed in pages:
            self.scroll_by(pages[key(pressed)])
        elif pressed in (key.Key_Home, key.Key_End):
            self.position.setValue(0 if pressed == key.Key_Home else self.position.maximum())
        elif pressed in (key.Key_Up, key.Key_Down):
            self.traces.scroll_channels(-1 if pressed == key.Key_Up else 1)
        elif pressed == key.Key_Escape:
            self.ruler.select(None)
        else:
            super().keyPressEvent(event)
