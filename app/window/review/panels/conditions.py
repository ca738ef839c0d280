"""Choose a condition, and those to compare it with."""

from collections.abc import Callable

from PySide6.QtWidgets import QCheckBox, QWidget

from isofield.app.window.review.document import Document
from isofield.figures.charts import CONDITION_COLOURS
from isofield.processing.responses.evoked import Evoked
from isofield.widgets.parts import combo, label, row

_ALONE, _ALL = -1, -2


class ConditionChoice(QWidget):
    """The condition that every tab shows, and what to compare it with."""

    def __init__(self, document: Document, compared: Callable[[], object] | None = None) -> None:
        super().__init__()
        self._document = document
        self.first, self.second = combo({}, tip="Condition"), combo({}, tip="Compared with")
        self.difference, self._with = QCheckBox("Difference"), label("with")
        self._compares = compared is not None
        for box in (self.first, self.second):
            box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToContents)
        self.setLayout(row(self.first, self._with, self.second, self.difference))
        self.first.activated.connect(document.choose_condition)
        if compared is not None:
            self.second.activated.connect(lambda: compared())
            self.difference.clicked.connect(lambda: compared())

    def refresh(self) -> None:
        now, other = self._document.now, self.second.currentText()
        names = [view.title for view in now.findings.responses] if now.findings else []
        if not names:
            return  # the choices outlast a new cleaning
        self.first.clear()
        self.first.addItems(names)
        self.first.setCurrentIndex(now.condition)
        self.second.clear()
        choices = {_ALONE: "no other", _ALL: "all others", **dict(enumerate(names))}
        for index, name in choices.items():
            if index != now.condition:
                self.second.addItem(name, index)
        self.second.setCurrentIndex(max(0, self.second.findText(other)))
        self.first.setVisible(len(names) > 1)
        for part in (self._with, self.second, self.difference):
            part.setVisible(self._compares and bool(now.findings and now.findings.evoked[1:]))
        self.difference.setEnabled(self.second.currentData() >= 0)

    def chosen(self) -> list[Evoked]:
        """Return the responses to overlay, the chief one first."""
        now = self._document.now
        if now.findings is None or not (responses := now.findings.evoked):
            return []
        first, other = responses[now.condition], self.second.currentData()
        if other == _ALL:
            return [first, *(one for one in responses if one is not first)][
                : len(CONDITION_COLOURS)
            ]
        if other in (None, _ALONE):
            return [first]
        second = responses[other]
        can_subtract = (
            first.times_s.shape == second.times_s.shape and (first.times_s == second.times_s).all()
        )
        return (
            [first.less(second)]
            if self.difference.isChecked() and can_subtract
            else [first, second]
        )
