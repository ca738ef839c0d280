"""A table to read and to copy from."""

from collections.abc import Collection, Sequence
from typing import Any

from PySide6.QtCore import QAbstractTableModel, Qt
from PySide6.QtGui import QGuiApplication, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QFrame, QHeaderView, QTableView

from isofield.widgets.theme import colour

_Role = Qt.ItemDataRole


class _Model(QAbstractTableModel):
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    flagged: Collection[int] = ()
    numeric: Collection[int] = ()

    def rowCount(self, _parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, _parent: Any = None) -> int:
        return len(self.headings)

    def _aligned(self, column: int) -> Any:
        side = Qt.AlignmentFlag.AlignRight if column in self.numeric else Qt.AlignmentFlag.AlignLeft
        return side | Qt.AlignmentFlag.AlignVCenter

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.headings):
            return None
        if role == _Role.TextAlignmentRole:
            return self._aligned(section)
        return self.headings[section] if role == _Role.DisplayRole else None

    def data(self, index: Any, role: int = 0) -> Any:
        if role == _Role.DisplayRole:
            return self.rows[index.row()][index.column()]
        if role == _Role.TextAlignmentRole:
            return self._aligned(index.column())
        flagged = role == _Role.ForegroundRole and index.row() in self.flagged
        return colour("danger") if flagged else None


class Sheet(QTableView):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._model = _Model(self)
        self.setModel(self._model)
        self.setAccessibleName(name)
        self.setObjectName("sheet")
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setAlternatingRowColors(True)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setResizeContentsPrecision(60)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setHighlightSections(False)

    def wrap_last_column(self) -> None:
        """Let rows grow to hold a long text, in place of scrolling sideways."""
        header, mode = self.horizontalHeader(), QHeaderView.ResizeMode
        self.setWordWrap(True)
        header.setStretchLastSection(False)  # which never narrows the column
        header.setSectionResizeMode(header.count() - 1, mode.Stretch)
        self.verticalHeader().setSectionResizeMode(mode.ResizeToContents)

    def hide_columns_of(self, blank: str) -> None:
        """Hide the columns that hold nothing but `blank`."""
        for column in range(len(self._model.headings)):
            self.setColumnHidden(column, all(row[column] in ("", blank) for row in self.rows))

    @property
    def rows(self) -> Sequence[Sequence[str]]:
        return self._model.rows

    def show_rows(
        self,
        headings: Sequence[str],
        rows: Sequence[Sequence[str]],
        numeric: Collection[int] = (),
        flagged: Collection[int] = (),
    ) -> None:
        """`numeric` columns align to the right, and `flagged` rows are red."""
        model, place = self._model, self.verticalScrollBar().value()
        model.beginResetModel()
        model.headings, model.rows, model.numeric, model.flagged = headings, rows, numeric, flagged
        model.endResetModel()
        self.verticalScrollBar().setValue(place)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if not event.matches(QKeySequence.StandardKey.Copy):
            super().keyPressEvent(event)
            return
        chosen = sorted(index.row() for index in self.selectionModel().selectedRows())
        lines = [self._model.headings, *(self.rows[row] for row in chosen or range(len(self.rows)))]
        QGuiApplication.clipboard().setText("\n".join(map("\t".join, lines)))
