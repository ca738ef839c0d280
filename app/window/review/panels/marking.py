"""Annotations and bad channels: the actions on the traces, and the list beside them."""

from collections.abc import Callable, Collection
from pathlib import Path

from PySide6.QtCore import QObject, QPoint, Qt, Signal
from PySide6.QtGui import QAction, QKeySequence, QShortcut
from PySide6.QtWidgets import QFileDialog, QMenu, QWidget

from isofield.app.window.review.document import Document
from isofield.app.window.review.panels.traces import TracesPanel
from isofield.processing.errors import IsofieldError
from isofield.recordings.grid import position_marks, read_spans
from isofield.recordings.header import Annotation
from isofield.widgets.parts import Card, button, column, holder, row
from isofield.widgets.review.annotation_dialog import AnnotationDialog
from isofield.widgets.review.position_dialog import PositionDialog
from isofield.widgets.sheet import Sheet


class Marking(QObject):
    export_wanted = Signal()
    spectrum_wanted = Signal()
    failed = Signal(str)

    def __init__(self, document: Document, browser: TracesPanel) -> None:
        super().__init__(browser)
        self._document, self._browser, self._ruler = document, browser, browser.ruler
        self.menu = QMenu(browser)
        self._channel = self.menu.addAction("", lambda: self.toggle_channel(self._ruler.row))
        # Wherever the focus is in the window, so that no list takes the key for a search.
        key = QShortcut(QKeySequence("B"), browser)
        key.activated.connect(lambda: self.toggle_channel(self._ruler.row_under_pointer()))
        self._action("&Annotate…", "A", lambda: self.annotate())
        self._on_span = [
            self._action("Mark the selection as bad", "X", self.spoil_span),
            self._action("Mark the selection as a &position…", "", self.mark_position),
            self._action("&Spectrum of the selection", "", self.spectrum_wanted.emit),
            self._action("&Export the selection…", "", self.export_wanted.emit),
        ]
        self._action("Positions from a &table…", "", self._choose_spans)
        self._ruler.menu_wanted.connect(self._pop_up)
        self._ruler.selected.connect(self._enable)
        self._enable()

    def _action(self, text: str, key: str, act: Callable[[], object]) -> QAction:
        action = self.menu.addAction(text, key, act)
        action.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
        self._browser.addAction(action)
        return action

    def _enable(self) -> None:
        for action in self._on_span:
            action.setEnabled(self._ruler.span is not None)

    def _pop_up(self, place: QPoint) -> None:
        if (recording := self._document.now.recording) and self._ruler.row is not None:
            channel = recording.channels[self._ruler.row]
            name = channel.name.replace("&", "&&")
            self._channel.setText(f"Mark {name} as {'good' if channel.bad else 'bad'}\tB")
            self.menu.popup(place)

    def set_bad(self, rows: Collection[int], bad: bool) -> None:
        if (recording := self._document.now.recording) is not None:
            names, before = (
                {recording.channels[row].name for row in rows},
                self._document.now.edits.bad,
            )
            if (after := before | names if bad else before - names) != before:
                self._document.edit(bad=after)

    def toggle_channel(self, row: int | None) -> None:
        if (recording := self._document.now.recording) and row is not None:
            self.set_bad([row], not recording.channels[row].bad)

    def replace(self, old: Collection[Annotation], *new: Annotation | None) -> None:
        kept = [one for one in self._document.now.edits.annotations if one not in old]
        marks = sorted([*kept, *filter(None, new)], key=lambda one: one.start_s)
        self._document.edit(annotations=tuple(marks))

    def spoil_span(self) -> None:
        if span := self._ruler.span:
            self.replace([], Annotation(round(span[0], 3), round(span[1] - span[0], 3), "bad"))
            self._ruler.select(None)

    def mark_position(self) -> None:
        if span := self._ruler.span:
            dialog = PositionDialog(self._browser, span)
            dialog.submitted.connect(lambda new: self.replace([], new))
            dialog.accepted.connect(lambda: self._ruler.select(None))
            dialog.open()

    def _choose_spans(self) -> None:
        title = "A table of start_s, stop_s, x_mm and y_mm"
        if name := QFileDialog.getOpenFileName(self._browser, title)[0]:
            self.take_spans(Path(name))

    def take_spans(self, table: Path) -> None:
        """Put a table's positions in place of those that are marked."""
        if (recording := self._document.now.recording) is not None:
            try:
                marks = read_spans(table, recording.duration_s)
            except IsofieldError as error:
                self.failed.emit(str(error))
            else:
                self.replace(position_marks(recording.header), *marks)

    def annotate(self, old: Annotation | None = None) -> None:
        """Change an annotation, or add one at the selection or else at the cursor."""
        if (recording := self._document.now.recording) is None:
            return
        first_s, seconds = self._browser.span
        at = min(max(self._ruler.time_s or 0, first_s), first_s + seconds)
        start, stop = self._ruler.span or (at, at)
        dialog = AnnotationDialog(
            self._browser, old or Annotation(start, stop - start, ""), recording.duration_s
        )
        dialog.submitted.connect(lambda new: self.replace([old] if old else [], new))
        dialog.accepted.connect(lambda: self._ruler.select(None))
        dialog.open()


class AnnotationList(QWidget):
    def __init__(self, document: Document, browser: TracesPanel, marking: Marking) -> None:
        super().__init__()
        self._document, self._listed = document, tuple[Annotation, ...]()
        self.sheet = Sheet("Annotations")
        self.change = button("Change…", lambda: marking.annotate(self._selected()[0]))
        self.remove = button("Remove", lambda: marking.replace(self._selected(), None))
        add = button("Add…", marking.annotate, tip="At the selection, or at the cursor (A)")
        body = holder(column(self.sheet, row(add, self.change, self.remove)))
        self.setLayout(column(Card("Annotations", body)))
        self.sheet.clicked.connect(
            lambda index: browser.centre_on(self._listed[index.row()].start_s)
        )
        self.sheet.doubleClicked.connect(self.change.click)
        self.sheet.selectionModel().selectionChanged.connect(self._enable)

    def _selected(self) -> list[Annotation]:
        return [self._listed[index.row()] for index in self.sheet.selectionModel().selectedRows()]

    def _enable(self) -> None:
        self.change.setEnabled(len(self._selected()) == 1)
        self.remove.setEnabled(bool(self._selected()))

    def refresh(self) -> None:
        recording = self._document.now.recording
        listed = recording.header.annotations if recording else ()
        if listed != self._listed or not listed:
            self._listed = listed
            rows = [(f"{one.start_s:.3f}", f"{one.duration_s:.3f}", one.text) for one in listed]
            self.sheet.show_rows(("Start (s)", "Length (s)", "Text"), rows, numeric=(0, 1))
        self._enable()
