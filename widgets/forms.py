"""Forms for what a file or a device does not say about itself."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QToolButton,
    QWidget,
)

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.presets import preset_titles
from isofield.recordings.options import ImportOptions
from isofield.widgets.parts import combo, row

_UNITS = ("", "fT", "pT", "nT", "µT", "T", "pT/s", "nT/s")


def form_layout() -> QFormLayout:
    form = QFormLayout()
    form.setContentsMargins(0, 0, 0, 0)
    form.setVerticalSpacing(4)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return form


def parse_decimal(text: str, what: str) -> float | None:
    """Return the number that a user typed, or None for an empty field."""
    try:
        return float(text.replace(",", ".")) if text.strip() else None
    except ValueError:
        raise IsofieldError(f"{what} must be a number, not '{text}'") from None


def number_box(
    value: float, low: float, high: float, unit: str = "", digits: int = 0
) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(digits)
    box.setRange(low, high)
    box.setSuffix(f" {unit}".replace(" °", "°").rstrip())
    box.setValue(value)
    box.setKeyboardTracking(False)
    return box


class TypedChoice(QWidget):
    """A value to type or to pick from a list and, given a file filter, to browse for."""

    changed = Signal()

    def __init__(self, choices: list[str], hint: str = "", files: str = "") -> None:
        super().__init__()
        self.box = combo(dict(zip(choices, choices, strict=True)), tip=hint, chars=6)
        self.box.setEditable(True)
        self.box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.box.setEditText("")
        if editor := self.box.lineEdit():
            editor.setPlaceholderText(hint)
        self.box.editTextChanged.connect(self.changed)
        layout = row(self.box)
        layout.setStretch(0, 1)
        if files:
            browse = QToolButton()
            browse.setText("…")
            browse.setToolTip("Choose a file")
            browse.clicked.connect(lambda: self._browse(files))
            layout.addWidget(browse)
        self.setLayout(layout)

    def text(self) -> str:
        return self.box.currentText().strip()

    def setText(self, text: str) -> None:
        self.box.setEditText(text)

    def _browse(self, files: str) -> None:
        if name := QFileDialog.getOpenFileName(
            self, "Choose a file", str(Path(self.text()).parent), files
        )[0]:
            self.setText(name)


class ImportForm(QWidget):
    """The import options of the command line."""

    def __init__(self, *, with_rate: bool = True) -> None:
        super().__init__()
        self.rate, self.ecg = QLineEdit(), QLineEdit()
        self.rate.setPlaceholderText("As the file has it")
        self.ecg.setPlaceholderText("Names, if not called ECG")
        self.unit = TypedChoice(list(_UNITS), "As stated, or unknown")
        tables = "Tables (*.csv *.tsv *.txt);;All files (*)"
        self.geometry_table = TypedChoice(
            ["", *preset_titles()], "A sensor table or a preset", tables
        )
        self.axes = TypedChoice(["LSA", "RAS", "LPS"])
        self.axes.setToolTip("Left, Right, Superior, Inferior, Anterior, Posterior")
        self.mains = combo({None: "Detect", 50.0: "50 Hz", 60.0: "60 Hz"})
        self.dataset = combo({}, tip="Dataset", chars=20)
        self.averaged = QCheckBox("The file holds one averaged beat")
        self._form = form = form_layout()
        for text, field in (
            ("Dataset", self.dataset),
            ("Sampling rate (Hz)", self.rate),
            ("Magnetic unit", self.unit),
            ("Geometry", self.geometry_table),
            ("Its x, y, z point to", self.axes),
            ("ECG channels", self.ecg),
            ("Mains", self.mains),
        ):
            form.addRow(text, field)
        form.addRow("", self.averaged)
        form.setRowVisible(self.rate, with_rate)
        form.setRowVisible(self.averaged, with_rate)
        self.setLayout(form)
        self.set_options(ImportOptions())

    def offer_datasets(self, names: list[str]) -> None:
        self.dataset.clear()
        self.dataset.addItems(names)
        self._form.setRowVisible(self.dataset, bool(names))

    def set_options(self, options: ImportOptions) -> None:
        self.offer_datasets([options.dataset] if options.dataset else [])
        self.rate.setText(f"{options.rate_hz:.10g}" if options.rate_hz else "")
        self.unit.setText(options.unit or "")
        self.geometry_table.setText(options.geometry or "")
        self.axes.setText(options.axes)
        self.averaged.setChecked(options.averaged)
        self.ecg.setText(",".join(options.ecg))
        if options.mains_hz and self.mains.findData(options.mains_hz) < 0:
            self.mains.addItem(f"{options.mains_hz:g} Hz", options.mains_hz)
        self.mains.setCurrentIndex(max(0, self.mains.findData(options.mains_hz)))

    def options(self) -> ImportOptions:
        """Return what is filled in, or raise IsofieldError."""
        return ImportOptions(
            self.geometry_table.text() or None,
            self.axes.text() or "LSA",
            parse_decimal(self.rate.text(), "the sampling rate"),
            self.unit.text() or None,
            tuple(name.strip() for name in self.ecg.text().split(",") if name.strip()),
            self.mains.currentData(),
            self.dataset.currentText() or None,
            averaged=self.averaged.isChecked(),
        )
