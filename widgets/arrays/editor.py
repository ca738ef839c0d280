"""The array editor: a starting pattern, a picture and a table."""

from collections.abc import Callable, Sequence
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHeaderView, QLineEdit, QStyledItemDelegate, QTableView, QWidget

from isofield.widgets.arrays.model import CHANNEL, COIL, HEADINGS, REFERENCE, TONE, ElementModel
from isofield.widgets.arrays.picture import VIEWS, ArrayPicture
from isofield.widgets.forms import TypedChoice, number_box
from isofield.widgets.parts import Card, button, column, combo, holder, label, row, splitter

_STARTS = {"grid": "A grid", "ring": "A ring", "like": "A preset or a table"}
_AXES = {"z": "along z", "xyz": "along x, y and z", "xz": "along x and z", "yz": "along y and z"}
_COILS = ["point", "loop:20", "axial:1,-1@0,50/20", "axial:1,-2,1@0,50,100/20"]
_COILS += ["planar:1,-1@-10,10/10"]
_COIL_TIP = "axial and planar: turns @ offsets in mm / diameter in mm"


class _ChannelList(QStyledItemDelegate):
    def __init__(self, parent: QWidget, channels: Callable[[], list[str]]) -> None:
        super().__init__(parent)
        self._channels = channels

    def createEditor(self, parent: QWidget, _option: Any, _index: Any) -> QWidget:
        box = combo({name: name for name in ["", *self._channels()]})
        box.setEditable(True)
        box.setParent(parent)
        return box


class ArrayEditor(QWidget):
    """`start_wanted` has the settings of the pattern to start from, as text by name."""

    start_wanted = Signal(dict)

    def __init__(self, tables: Sequence[str], *, of_coils: bool) -> None:
        super().__init__()
        self._of_coils, self.device_channels = of_coils, list[str]()
        self.model, self.name = ElementModel(self), QLineEdit()
        self.name.setPlaceholderText("Such as Ward 2")
        self.start = combo(_STARTS, tip="What to start from")
        self.columns, self.rows = number_box(4, 1, 32, "columns"), number_box(4, 1, 32, "rows")
        self.pitch = number_box(40, 1, 500, "mm apart", 1)
        self.count, self.radius = (
            number_box(8, 1, 200, "places"),
            number_box(80, 1, 999, "mm radius"),
        )
        self.like = TypedChoice(list(tables), "A preset, a saved one or a file", "Tables (*.*)")
        self.like.setMinimumWidth(16 * self.fontMetrics().height())
        self.axes, self.height_mm = combo(_AXES, tip="Axes"), number_box(0, -999, 999, "mm in z")
        self.make = button("Lay out", self._start, tip="Replaces what is in the table")
        self._asks: dict[str, tuple[QWidget, ...]] = {
            "grid": (self.columns, self.rows, self.pitch, self.axes),
            "ring": (self.count, self.radius, self.axes),
            "like": (self.like,),
        }
        asks = (self.columns, self.rows, self.pitch, self.count, self.radius, self.like, self.axes)
        top = row(label("Name"), self.name, label("Start from"), self.start, *asks)
        for part in (self.height_mm, self.make):
            top.addWidget(part)
        self.picture, view = ArrayPicture(self.model), combo(VIEWS, tip="View")
        picture = Card("Picture", self.picture, view)
        picture.note.setText("Drag a dot to move it, and its ring to turn it")
        parts = (picture, 45), (self._table_card(), 55)
        layout = column(top, splitter("array-editor", Qt.Orientation.Horizontal, *parts))
        layout.setStretch(1, 1)
        self.setLayout(layout)
        view.currentIndexChanged.connect(lambda: self.picture.look(view.currentData()))
        self.start.currentIndexChanged.connect(self._show_asks)
        self.picture.picked.connect(self.table.selectRow)
        self.table.selectionModel().currentRowChanged.connect(
            lambda now: self.picture.choose(now.row())
        )
        self.model.modelReset.connect(lambda: self.picture.choose(-1))
        self.model.changed.connect(self._show_columns)
        self._show_asks()
        self._show_columns()

    def _table_card(self) -> Card:
        self.table = table = QTableView()
        table.setModel(self.model)
        table.setAccessibleName("Elements")
        table.setSelectionBehavior(table.SelectionBehavior.SelectRows)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        header = table.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setResizeContentsPrecision(40)
        header.setMinimumSectionSize(round(3.1 * self.fontMetrics().height()))
        header.setStretchLastSection(True)
        channels = _ChannelList(table, lambda: self.device_channels)
        table.setItemDelegateForColumn(HEADINGS.index(CHANNEL), channels)
        self.coil = TypedChoice(_COILS, _COIL_TIP)
        self.coil.setText(_COILS[0])
        self.give_coil = button("Set", self._give_coil, tip="For the selected rows, or else all")
        coil = holder(row(label("Coil type"), self.coil, self.give_coil))
        self.coil.setSizePolicy(self.name.sizePolicy())
        add, remove = button("Add", self.model.add), button("Remove", self._remove)
        card = Card(
            "Coils" if self._of_coils else "Sensors", holder(column(table, coil)), add, remove
        )
        coil.setVisible(not self._of_coils)
        self.model.changed.connect(lambda: card.note.setText(str(len(self.model.elements))))
        return card

    def _show_asks(self) -> None:
        for widget in {widget for asks in self._asks.values() for widget in asks}:
            widget.setVisible(widget in self._asks[self.start.currentData()])

    def _show_columns(self) -> None:
        hidden = {CHANNEL, COIL, REFERENCE} if self._of_coils else {TONE}
        if not any(element.is_planar for element in self.model.elements):
            hidden |= {"ex", "ey", "ez"}
        for place, heading in enumerate(HEADINGS):
            self.table.setColumnHidden(place, heading in hidden)

    def _start(self) -> None:
        kind = self.start.currentData()
        pattern = {
            "grid": f"{self.columns.value():g}x{self.rows.value():g}@{self.pitch.value():g}",
            "ring": f"{self.count.value():g}@{self.radius.value():g}",
            "like": self.like.text(),
        }[kind]
        more = {"along": self.axes.currentData(), "z_mm": str(self.height_mm.value())}
        self.start_wanted.emit({kind: pattern} | more)

    def _selected(self) -> list[int]:
        return [index.row() for index in self.table.selectionModel().selectedRows()]

    def _remove(self) -> None:
        self.model.remove(self._selected())

    def _give_coil(self) -> None:
        rows, place = self._selected() or range(len(self.model.elements)), HEADINGS.index(COIL)
        self.model.blockSignals(True)  # or the picture is drawn anew for each row
        done = all(self.model.setData(self.model.index(r, place), self.coil.text()) for r in rows)
        self.model.blockSignals(False)
        if not done:
            self.model.refused.emit(f"cannot use the coil '{self.coil.text()}'; {_COIL_TIP}")
        self.model.start_from(self.model.elements, self.model.channels)
