"""Choose the cleaning, in the same way live and in review."""

from collections.abc import Mapping, Sequence

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QToolButton, QWidget

from isofield.processing.steps.spec import StepSpec
from isofield.widgets.parts import combo, row

_OWN_STEPS = "Own steps"


class CleaningChoice(QWidget):
    changed = Signal(object)
    panel_requested = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._presets: Mapping[str, list[StepSpec]] = {}
        self.specs = [StepSpec("auto")]
        self.box, self.edit = combo({}, tip="Cleaning", chars=11), QToolButton()
        self.box.activated.connect(self._picked)
        self.edit.setText("Cleaning…")
        self.edit.setToolTip("Edit the steps, and compare before and after")
        self.edit.clicked.connect(self.panel_requested)
        self.setLayout(row(self.edit, self.box))

    def set_presets(self, presets: Mapping[str, list[StepSpec]]) -> None:
        self._presets = presets
        self.box.clear()
        self.box.addItems([*presets, _OWN_STEPS])
        self.box.view().setMinimumWidth(self.box.view().sizeHintForColumn(0) + 24)
        self.set_specs(self.specs)

    def set_specs(self, specs: Sequence[StepSpec]) -> None:
        """Show these steps, without announcing them."""
        self.specs = list(specs)
        names = (name for name, preset in self._presets.items() if preset == self.specs)
        self.box.setCurrentText(next(names, _OWN_STEPS))

    def choose(self, specs: Sequence[StepSpec]) -> None:
        self.set_specs(specs)
        self.changed.emit(self.specs)

    def _picked(self) -> None:
        if (preset := self._presets.get(self.box.currentText())) is not None:
            self.choose(preset)
        else:
            self.set_specs(self.specs)
            self.panel_requested.emit()
