"""Add, reorder, tune and switch the steps of a pipeline."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QMenu, QPushButton, QWidget

from isofield.processing.pipeline.registry import STEPS
from isofield.processing.settings import as_text
from isofield.processing.steps.spec import StepSpec
from isofield.widgets.forms import form_layout
from isofield.widgets.parts import button, column, label, row, scrolling


def _summary(name: str) -> str:
    text = STEPS[name].__doc__ if name in STEPS else ""
    return (text or "").split("\n")[0].replace("`", "")


class StepEditor(QWidget):
    changed = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.specs: list[StepSpec] = []
        self.fields: dict[str, QLineEdit] = {}
        self.list = QListWidget()
        self._about = label(role="muted", wrap=True)
        self._form = form_layout()
        self.list.setAccessibleName("Steps")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        add = QPushButton("Add")
        add.setAutoDefault(False)
        menu = QMenu(add)
        menu.setToolTipsVisible(True)
        for name in STEPS:
            menu.addAction(name, partial(self.add, name)).setToolTip(_summary(name))
        add.setMenu(menu)
        self.remove = button("Remove", self._remove)
        self.up = button("Up", partial(self._move, -1))
        self.down = button("Down", partial(self._move, 1))
        buttons = row(add, self.remove, self.up, self.down)
        layout = column(self.list, buttons, scrolling(column(self._about, self._form, None)))
        layout.setStretch(0, 2)
        layout.setStretch(2, 5)
        self.setLayout(layout)
        self.list.currentRowChanged.connect(self._show_settings)
        self.list.itemChanged.connect(self._switched)

    def set_specs(self, specs: Sequence[StepSpec], current: int = 0) -> None:
        """Show these steps, without announcing them."""
        self.specs = list(specs)
        self.list.blockSignals(True)
        self.list.clear()
        for spec in specs:
            item = QListWidgetItem(str(spec), self.list)
            item.setCheckState(Qt.CheckState.Checked if spec.enabled else Qt.CheckState.Unchecked)
        self.list.setCurrentRow(min(current, len(specs) - 1))
        self.list.blockSignals(False)
        self._show_settings()

    def _edit(self, specs: list[StepSpec], current: int) -> None:
        self.set_specs(specs, current)
        self.changed.emit(self.specs)

    def add(self, name: str) -> None:
        self._edit([*self.specs, StepSpec(name)], len(self.specs))

    def _remove(self) -> None:
        at = self.list.currentRow()
        self._edit(self.specs[:at] + self.specs[at + 1 :], at)

    def _move(self, by: int) -> None:
        at, specs = self.list.currentRow(), list(self.specs)
        specs.insert(at + by, specs.pop(at))
        self._edit(specs, at + by)

    def _replace(self, at: int, spec: StepSpec) -> None:
        if spec != self.specs[at]:
            self.specs = [*self.specs[:at], spec, *self.specs[at + 1 :]]
            self.list.item(at).setText(str(spec))
            self.changed.emit(self.specs)

    def _switched(self, item: QListWidgetItem) -> None:
        at = self.list.row(item)
        self._replace(
            at, replace(self.specs[at], enabled=item.checkState() == Qt.CheckState.Checked)
        )

    def _tuned(self, at: int) -> None:
        typed = {
            name: text for name, field in self.fields.items() if (text := field.text().strip())
        }
        self._replace(at, replace(self.specs[at], parameters=typed))

    def _show_settings(self) -> None:
        for field in self.fields.values():
            field.blockSignals(True)
        while self._form.rowCount():
            self._form.removeRow(0)
        at, self.fields = self.list.currentRow(), {}
        self.remove.setEnabled(at >= 0)
        self.up.setEnabled(at > 0)
        self.down.setEnabled(0 <= at < len(self.specs) - 1)
        spec = self.specs[at] if at >= 0 else StepSpec("")
        self._about.setText(_summary(spec.name) or "No step: the samples stay raw.")
        for setting in fields(STEPS[spec.name].Settings) if spec.name in STEPS else ():
            field = self.fields[setting.name] = QLineEdit(
                as_text(spec.parameters.get(setting.name, ""))
            )
            field.setPlaceholderText(
                "default" if setting.default in (None, ()) else as_text(setting.default)
            )
            field.editingFinished.connect(partial(self._tuned, at))
            self._form.addRow(setting.name, field)
