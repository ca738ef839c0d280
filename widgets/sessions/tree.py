"""The list of sessions and their scans."""

import html
import textwrap
from collections.abc import Sequence

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QTreeWidget, QTreeWidgetItem

from isofield.recordings.library.rows import ScanRow, SessionRow

_ROW = Qt.ItemDataRole.UserRole
_LETTERS_ON_A_LINE, _MOST_LINES = 24, 5
"""What fits the browser on a small screen. The tooltip has the rest."""


def _folded(text: str) -> str:
    return textwrap.fill(text, _LETTERS_ON_A_LINE, max_lines=_MOST_LINES, placeholder=" …")


def _tip(*lines: str) -> str:
    return "<p>" + "<br>".join(html.escape(line) for line in lines if line) + "</p>"


class SessionTree(QTreeWidget):
    """Holds a page of sessions, asks for more at its end, and for scans when one is opened."""

    more_wanted = Signal()
    scans_wanted = Signal(str)
    row_activated = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderHidden(True)
        self.setIndentation(14)
        self.setExpandsOnDoubleClick(False)
        self.setAccessibleName("Sessions")
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self._items: dict[str, QTreeWidgetItem] = {}
        self.itemExpanded.connect(lambda item: self.scans_wanted.emit(item.data(0, _ROW).id))
        self.itemActivated.connect(lambda item: self.row_activated.emit(item.data(0, _ROW)))
        self.verticalScrollBar().valueChanged.connect(self._scrolled)

    def _scrolled(self, value: int) -> None:
        if 0 < value == self.verticalScrollBar().maximum():
            self.more_wanted.emit()

    def selected(self) -> SessionRow | ScanRow | None:
        return next((item.data(0, _ROW) for item in self.selectedItems()), None)

    def show_sessions(self, rows: Sequence[SessionRow], current: str | None) -> None:
        """Replace the list, keeping what is open, selected and in view."""
        opened = {key for key, item in self._items.items() if item.isExpanded()} | {current}
        selected, place = self.selected(), self.verticalScrollBar().value()
        with QSignalBlocker(self.selectionModel()):
            self.clear()
        self._items = {}
        self.add_sessions(rows)
        for key, item in self._items.items():
            item.setExpanded(key in opened)
        if isinstance(selected, ScanRow) and selected.session == current:
            self.select(selected.session, selected.name)
        self.mark_current(current)
        self.doItemsLayout()
        self.verticalScrollBar().setValue(place)

    def mark_current(self, current: str | None) -> None:
        """Let this session, or one of its scans, be the only thing that is highlighted."""
        for key, item in self._items.items():
            font = item.font(0)
            font.setBold(key == current)
            item.setFont(0, font)
        chosen = self.selected()
        if (
            chosen is None
            or (chosen.session if isinstance(chosen, ScanRow) else chosen.id) != current
        ):
            self.clearSelection()
            self.select(current or "")

    def add_sessions(self, rows: Sequence[SessionRow]) -> None:
        for found in rows:
            scans = f"{found.scans} scan{'' if found.scans == 1 else 's'}"
            lines = [found.subject, f"{found.created[:10]}, {scans}"]
            if found.problem:
                lines.append(_folded(f"⚠ {found.problem.rpartition('.h5: ')[2]}"))
            item = self._items[found.id] = QTreeWidgetItem(["\n".join(lines)])
            item.setData(0, _ROW, found)
            item.setToolTip(
                0, _tip(found.subject, found.id, found.device, found.notes[:300], found.problem)
            )
            if found.scans:
                item.setChildIndicatorPolicy(QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator)
            self.addTopLevelItem(item)

    def show_scans(self, session_id: str, scans: Sequence[tuple[ScanRow, str]]) -> None:
        """Fill one session with scans and their texts."""
        parent = self._items[session_id]
        parent.takeChildren()
        for scan, text in scans:
            item = QTreeWidgetItem(parent, [_folded(text) if scan.problem else text])
            item.setData(0, _ROW, scan)
            item.setToolTip(0, _tip(text, scan.name))

    def select(self, session_id: str, name: str | None = None) -> None:
        if (item := self._items.get(session_id)) is not None:
            item.setExpanded(item.isExpanded() or name is not None)
            children = filter(None, map(item.child, range(item.childCount())))
            self.setCurrentItem(next((c for c in children if c.data(0, _ROW).name == name), item))
