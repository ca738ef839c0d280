"""Make an array and match it to the device; make a set of coils and say how it is driven."""

from dataclasses import replace

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QLayout, QWidget

from isofield.devices.drivers.coil_output import CAUTION, CoilOutput
from isofield.devices.setup import Setup
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.presets import preset_titles
from isofield.processing.settings import make_settings
from isofield.recordings.tables.arrays import ARRAYS, COILS, save_array, saved_arrays
from isofield.widgets.arrays.editor import ArrayEditor
from isofield.widgets.arrays.lights import ChannelLights
from isofield.widgets.dialogs import FormDialog, confirm
from isofield.widgets.forms import TypedChoice
from isofield.widgets.parts import Card, button, column, combo, holder, label, row
from isofield.widgets.settings.form import SettingsForm
from isofield.workflows.calibration.arrays import ArraySettings, elements_from, read_elements
from isofield.workflows.live.tapping import TapTest

_POLL_MS = 50


class TableDialog(FormDialog):
    """Edits one of the saved tables of a `folder`, or a new one."""

    saved = Signal(str)

    def __init__(self, parent: QWidget, folder: str, *below: QWidget | QLayout) -> None:
        self._folder, self._opened = folder, ""
        tables = [*saved_arrays(folder), *(preset_titles() if folder == ARRAYS else ())]
        self.editor = ArrayEditor(tables, of_coils=folder == COILS)
        title = "Array" if folder == ARRAYS else "Coils"
        super().__init__(parent, title, "Save and use", self.editor, *below)
        self.ok.setDefault(False)  # Enter ends the typing in a cell
        self.ok.setAutoDefault(False)
        self.editor.start_wanted.connect(self._lay_out)
        self.editor.model.refused.connect(self.refuse)
        self.editor.model.changed.connect(lambda: self.problem.say(""))
        self.resize(1180, 670)

    def show_table(self, table: str, name: str, axes: str = "LSA") -> None:
        self._opened = name
        self.editor.name.setText(name)
        try:
            self.editor.model.start_from(read_elements(table, axes) if table else [])
        except IsofieldError as error:
            self.refuse(str(error))

    def _lay_out(self, settings: dict[str, str]) -> None:
        try:
            self.editor.model.start_from(elements_from(make_settings(ArraySettings, settings)))
        except IsofieldError as error:
            self.refuse(str(error))

    def submit(self) -> None:
        if not (name := self.editor.name.text().strip()):
            raise IsofieldError("give it a name")
        if name != self._opened and name in saved_arrays(self._folder):

            def replace_it() -> None:
                self._opened = name
                self.ok.click()

            confirm(self, f"Replace {name}?", "The saved one is lost.", "Replace", replace_it)
            return
        save_array(name, self.editor.model.elements, self._folder, overwrite=True)
        self.saved.emit(name)
        self.accept()


class ArrayDialog(TableDialog):
    """`channels` are the device's, as far as they are known."""

    submitted = Signal(object)

    def __init__(self, parent: QWidget, setup: Setup, channels: list[str]) -> None:
        self._setup, self._news = setup, ""
        self.test: TapTest | None = None
        self.hint, self.lights = label(wrap=True), ChannelLights()
        self.connect_device = button("Connect", self._connect, tip="List the device's channels")
        self.in_order = button("Match in order", self._match_in_order)
        self.tap = button("Tap test", self._begin_tapping, tip="From the selected sensor on")
        self.tap.setCheckable(True)
        self.ecg = combo({}, tip="ECG lead", chars=10)
        controls = label("ECG lead"), self.ecg, self.connect_device, self.in_order, self.tap
        card = Card("The device's channels", holder(column(self.hint, self.lights)), *controls)
        card.setSizePolicy(card.sizePolicy().horizontalPolicy(), card.sizePolicy().Policy.Maximum)
        super().__init__(parent, ARRAYS, card)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._listen)
        self.finished.connect(self._disconnect)
        self.saved.connect(self._use)
        self._show_setup(channels)
        card.setVisible(setup.device != "sim")

    def _show_setup(self, channels: list[str]) -> None:
        setup, model = self._setup, self.editor.model
        table = setup.tables.get(".sensors") or setup.tables.get(".simulated", "")
        name = next((name for name in (table, setup.array) if name in saved_arrays()), setup.array)
        self.show_table(table, "" if name.startswith("sim:") else name, setup.options.axes)
        wired = {name: name for name in channels if name not in setup.spare}
        wired |= {new: old for old, new in setup.names.items()}
        model.start_from(model.elements, [wired.get(one.name, "") for one in model.elements])
        self._show_channels(channels)

    def _show_channels(self, channels: list[str]) -> None:
        self.editor.device_channels = channels
        own = {new: old for old, new in self._setup.names.items()}
        leads = [own.get(name, name) for name in self._setup.options.ecg]
        chosen = self.ecg.currentData() or next(iter(leads), "")
        self.ecg.clear()
        for name in dict.fromkeys(["", chosen, *channels]):
            self.ecg.addItem(name or "None", name)
        self.ecg.setCurrentIndex(self.ecg.findData(chosen))
        self.in_order.setEnabled(bool(channels))
        self.hint.setText(
            f"It has {len(channels)}. Match them in order, by a tap test, or in the table."
            if channels
            else "Connect, to list them and to match them to the sensors."
        )

    def _connect(self) -> None:
        if self.test is None:
            try:
                self.test = TapTest(self._setup)
            except IsofieldError as error:
                self._lose(error)
                return
            self.hint.setText("Connecting…")
            self.connect_device.setEnabled(False)
            self._timer.start(_POLL_MS)

    def _disconnect(self) -> None:
        self._timer.stop()
        if self.test is not None:
            self.test.close()
        self.test = None

    def _lose(self, error: IsofieldError) -> None:
        self._disconnect()
        self.tap.setChecked(False)
        self.connect_device.setEnabled(True)
        self._show_channels(self.editor.device_channels)
        self.refuse(str(error))

    def _match_in_order(self) -> None:
        model = self.editor.model
        channels = [c for c in self.editor.device_channels if c != self.ecg.currentData()]
        model.start_from(model.elements, channels)
        self.hint.setText(
            f"{len(channels)} channels were matched to {len(model.elements)} sensors."
        )

    def _begin_tapping(self) -> None:
        if self.tap.isChecked() and self.editor.model.elements:
            self._connect()
            self.editor.table.selectRow(max(0, self.editor.picture.current))
        else:
            self.tap.setChecked(False)
            self._show_channels(self.editor.device_channels)
        self._news = ""

    def _listen(self) -> None:
        assert self.test is not None
        try:
            taps, listener = self.test.poll(), self.test.listener
        except IsofieldError as error:
            self._lose(error)
            return
        if listener is None:
            return
        if self.test.channels is not self.editor.device_channels:
            self._show_channels(self.test.channels)
        levels = dict(zip(self.test.channels, listener.levels.tolist(), strict=True))
        self.lights.show_levels(levels, self.editor.model.channels)
        self.editor.picture.light(levels)
        for channel in taps:
            self._take(channel)
        if self.tap.isChecked() and (row := self.editor.picture.current) >= 0:
            name = self.editor.model.elements[row].name
            ask = f"Wave a small magnet over {name}." if listener.is_ready else "Keep still…"
            self.hint.setText(self._news + ask)

    def _take(self, channel: str | None) -> None:
        model, row = self.editor.model, self.editor.picture.current
        if not self.tap.isChecked() or row < 0:
            return
        if channel is None:
            self._news = "That stirred several channels alike: try a weaker magnet, closer. "
            return
        self._news = f"{model.elements[row].name} is {channel}. "
        if channel in model.channels[:row]:
            self._news += f"It was {model.elements[model.channels.index(channel)].name} before. "
        model.wire(row, channel)
        if row + 1 < len(model.elements):
            self.editor.table.selectRow(row + 1)
        else:
            self.tap.setChecked(False)
            self.hint.setText(self._news + "That was the last sensor.")

    def submit(self) -> None:
        model, known = self.editor.model, self.editor.device_channels
        if self._setup.device != "sim" and model.elements:
            if not any(model.channels):
                raise IsofieldError("match the sensors to the device's channels first")
            if known and (unknown := [c for c in model.channels if c and c not in known]):
                raise IsofieldError(f"the device has no channel {name_some(unknown)}")
            if (lead := self.ecg.currentData()) and lead in model.channels:
                raise IsofieldError(f"{lead} is both a sensor and the ECG lead")
        super().submit()

    def _use(self, name: str) -> None:
        setup, model, lead = self._setup, self.editor.model, self.ecg.currentData()
        if setup.device == "sim":
            self.submitted.emit(Setup("sim", setup.settings | {"array": name}))
            return
        names = {c: e.name for c, e in zip(model.channels, model.elements, strict=True) if c}
        others = self.editor.device_channels or setup.spare
        spare = tuple(c for c in others if c not in names and c != lead)
        options = replace(setup.options, geometry=name, axes="LSA", ecg=(lead,) if lead else ())
        self.submitted.emit(replace(setup, options=options, names=names, spare=spare, array=name))


class CoilsDialog(FormDialog):
    """How the calibration coils are driven."""

    submitted = Signal(object)

    def __init__(self, parent: QWidget, setup: Setup) -> None:
        self._setup, self.form = setup, SettingsForm(CoilOutput)
        sources = self.form.editors["sources"]
        assert isinstance(sources, TypedChoice)
        self._sources = sources
        sources.box.addItems(saved_arrays(COILS))
        self.edit = button("Place the coils…", self._edit, tip="Make or change the set of coils")
        self.form.rows.addRow("", row(self.edit, None))
        self.form.set_values(setup.coils)
        about = (
            "Calibrate drives the coils through this NI-DAQmx output, in the order of their table. "
            "Leave the output empty if you drive them yourself."
        )
        notes = label(about, wrap=True), label(CAUTION, "warning")
        super().__init__(parent, "Calibration coils", "Apply", notes[0], self.form, notes[1])
        self.resize(560, 0)

    def _edit(self) -> None:
        dialog, table = TableDialog(self, COILS), self._sources.text()
        dialog.show_table(table, table if table in saved_arrays(COILS) else "")
        dialog.saved.connect(self._sources.setText)
        dialog.open()

    def submit(self) -> None:
        values = self.form.values()
        if "output" not in values:
            values = {name: text for name, text in values.items() if name == "sources"}
        setup = replace(self._setup, coils=values)
        _ = setup.coil_output  # refuses bad settings
        self.submitted.emit(setup)
        self.accept()
