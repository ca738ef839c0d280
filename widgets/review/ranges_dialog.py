"""Edit the reference ranges."""

from collections.abc import Callable, Mapping

from PySide6.QtWidgets import QTableWidget, QTableWidgetItem, QWidget

from isofield.processing.errors import IsofieldError
from isofield.processing.settings import as_text
from isofield.recordings.saved.ranges import DOMAINS, Range
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import parse_decimal
from isofield.widgets.parts import button, combo, label, row

_ADVICE = "A range needs a limit and its source. A value beyond it is shown as outside the range."


class RangesDialog(FormDialog):
    """`labels` name the measures by their keys. `save` may refuse by raising."""

    def __init__(
        self,
        parent: QWidget,
        labels: Mapping[str, str],
        ranges: Mapping[str, Range],
        shipped: Mapping[str, Range],
        save: Callable[[dict[str, Range]], object],
    ) -> None:
        self._labels, self._save = labels, save
        self.table = QTableWidget(len(labels), 4)
        self.table.setHorizontalHeaderLabels(["From", "To", "Domain", "Source"])
        self.table.setVerticalHeaderLabels(list(labels.values()))
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.horizontalHeader().setDefaultSectionSize(72)
        self.table.verticalHeader().setDefaultSectionSize(self.table.fontMetrics().height() + 8)
        self._domains = [combo({name: name for name in DOMAINS}, tip="Domain") for _ in labels]
        for line, box in enumerate(self._domains):
            self.table.setCellWidget(line, 2, box)
        reset = button("Back to the shipped ranges", lambda: self._fill(shipped))
        super().__init__(
            parent,
            "Reference ranges",
            "Save",
            label(_ADVICE, wrap=True),
            self.table,
            row(reset, None),
        )
        self._fill(ranges)
        self.resize(820, 560)

    def _fill(self, ranges: Mapping[str, Range]) -> None:
        for line, key in enumerate(self._labels):
            found = ranges.get(key)
            texts = (as_text(found.low), as_text(found.high), found.source) if found else ("",) * 3
            for place, text in zip((0, 1, 3), texts, strict=True):
                self.table.setItem(line, place, QTableWidgetItem(text))
            self._domains[line].setCurrentText(found.domain if found else DOMAINS[0])

    def submit(self) -> None:
        ranges = {}
        for line, (key, name) in enumerate(self._labels.items()):
            low, high, source = (
                i.text() if (i := self.table.item(line, n)) else "" for n in (0, 1, 3)
            )
            try:
                if low.strip() or high.strip():
                    limits = parse_decimal(low, "a limit"), parse_decimal(high, "a limit")
                    ranges[key] = Range(*limits, source.strip(), self._domains[line].currentText())
            except IsofieldError as error:
                raise error.about(name) from None
        self._save(ranges)
        self.accept()
