"""Mark a scan as fetal, with the gestational age."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QSpinBox, QWidget

from isofield.recordings.edits.pregnancy import WEEKS, Pregnancy
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.parts import label, row


class PregnancyField(QWidget):
    """A box to tick, which then shows the age in weeks and days."""

    def __init__(self, text: str = "Fetal") -> None:
        super().__init__()
        self.fetal, self.weeks, self.days = QCheckBox(text), QSpinBox(), QSpinBox()
        self.fetal.setToolTip("The array lies on a pregnant abdomen")
        self.weeks.setRange(WEEKS[0] - 1, WEEKS[1] - 1)
        self.weeks.setSpecialValueText("Weeks?")
        self.weeks.setSuffix(" wk")
        self.days.setRange(0, 6)
        self.days.setPrefix("+")
        self.days.setSuffix(" d")
        for box, name in ((self.weeks, "completed weeks"), (self.days, "days")):
            box.setToolTip(f"Gestational age: {name}")
            box.setAccessibleName(box.toolTip())
        self.setLayout(row(self.fetal, self.weeks, self.days))
        self.fetal.toggled.connect(self._follow)
        self.weeks.valueChanged.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        for box in (self.weeks, self.days):
            box.setVisible(self.fetal.isChecked())
        self.days.setEnabled(self.weeks.value() > self.weeks.minimum())

    @property
    def pregnancy(self) -> Pregnancy | None:
        if not self.fetal.isChecked():
            return None
        known = self.weeks.value() > self.weeks.minimum()
        return Pregnancy(round(self.weeks.value() + self.days.value() / 7, 3) if known else None)

    def show_pregnancy(self, pregnancy: Pregnancy | None) -> None:
        weeks, days = divmod(round(7 * ((pregnancy and pregnancy.weeks) or 0)), 7)
        self.fetal.setChecked(pregnancy is not None)
        self.weeks.setValue(weeks)
        self.days.setValue(days)


class PregnancyDialog(FormDialog):
    submitted = Signal(object)
    """The `Pregnancy`, or None for a scan that is not fetal."""

    def __init__(self, parent: QWidget, pregnancy: Pregnancy | None) -> None:
        self.field, self._before = PregnancyField("This is a fetal scan"), pregnancy or Pregnancy()
        hint = "Isofield then separates the mother from one fetus or twins, and applies no adult "
        hint += "range or angle."
        super().__init__(parent, "Fetal scan", "Save", self.field, label(hint, "muted", wrap=True))
        self.field.show_pregnancy(self._before)

    def submit(self) -> None:
        chosen = self.field.pregnancy
        self.submitted.emit(chosen and Pregnancy(chosen.weeks, self._before.fetuses))
        self.accept()
