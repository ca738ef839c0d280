"""Choose the cleaning steps, in the same way live and in review."""

from collections.abc import Sequence

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from isofield import resources
from isofield.processing.pipeline.registry import STEPS
from isofield.processing.pipeline.spec import StepSpec, specs_from_json
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.parts import combo, label, row

_TYPE_STEPS = "Other steps…"


class _StepsDialog(FormDialog):
    submitted = Signal(object)

    def __init__(self, parent: QWidget, specs: Sequence[StepSpec]) -> None:
        self.steps = QLineEdit("; ".join(map(str, specs)))
        hint = "Steps in order, such as: notch hz=50; bandpass low=1 high=40\n"
        hint += f"The steps are {', '.join(STEPS)}."
        super().__init__(parent, "Cleaning steps", "Apply", label(hint, "muted"), self.steps)

    def submit(self) -> None:
        self.submitted.emit(
            [StepSpec.parse(text) for text in self.steps.text().split(";") if text.strip()]
        )
        self.accept()


class CleaningChoice(QWidget):
    changed = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        shipped = resources.load_json("pipelines.json")
        self._presets = {name: specs_from_json(steps) for name, steps in shipped.items()}
        self.specs = next(iter(self._presets.values()))
        self.box = combo(
            {name: name for name in (*self._presets, _TYPE_STEPS)}, tip="Cleaning", chars=11
        )
        self.box.activated.connect(self._picked)
        self.setLayout(row(label("Cleaning", "muted"), self.box))

    def set_specs(self, specs: Sequence[StepSpec]) -> None:
        """Show these steps, without announcing them."""
        self.specs = list(specs)
        name = next(
            (name for name, preset in self._presets.items() if preset == self.specs), _TYPE_STEPS
        )
        self.box.setCurrentIndex(self.box.findData(name))

    def choose(self, specs: Sequence[StepSpec]) -> None:
        self.set_specs(specs)
        self.changed.emit(self.specs)

    def _picked(self) -> None:
        if (preset := self._presets.get(self.box.currentData())) is not None:
            self.choose(preset)
            return
        self.set_specs(self.specs)
        dialog = _StepsDialog(self, self.specs)
        dialog.submitted.connect(self.choose)
        dialog.open()
