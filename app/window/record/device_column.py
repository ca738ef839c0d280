"""The choice of a device or a saved set-up, with its panel and its state."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QInputDialog, QMenu, QWidget

from isofield.app.window.workers import Lane
from isofield.devices.acquisition import Acquisition
from isofield.devices.protocol import Device
from isofield.devices.registry import DEVICES, make_device
from isofield.devices.setup import Setup, delete_setup, load_setup, save_setup, saved_setups
from isofield.devices.simulator.model import SimulatorSettings, header_of
from isofield.figures.descriptions import describe_array
from isofield.figures.text import sentence
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MAGNETIC
from isofield.recordings.header import Header
from isofield.recordings.saved.calibrations import current_calibration
from isofield.widgets.dialogs import confirm
from isofield.widgets.parts import button, column, combo, label, menu_button, row, scrolling
from isofield.widgets.settings.channels_dialog import ChannelsDialog
from isofield.widgets.settings.device_panel import DevicePanel
from isofield.widgets.theme import set_role

_USUAL_ARRAY = SimulatorSettings().array


def _identity(device: Device) -> tuple[str, str]:
    """Another port, stream or file may have other channels."""
    return device.name, str(next(iter(vars(device.settings).values())))


class DeviceColumn(QWidget):
    start_requested = Signal()
    settings_changed = Signal()
    action_requested = Signal(str)
    state_shown = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.lane = Lane(self)
        self._setups = {name: Setup(name) for name in DEVICES}
        self._heard: dict[tuple[str, str], Header] = {}
        self.choice = combo(
            {name: kind.title for name, kind in DEVICES.items()}, tip="Device", chars=8
        )
        self.panels = {name: DevicePanel(kind) for name, kind in DEVICES.items()}
        for panel in self.panels.values():
            panel.form.changed.connect(self.settings_changed)
            panel.form.changed.connect(self.show_array)
            panel.form.edited.connect(self.show_array)
            panel.find_requested.connect(self._find)
            panel.action_requested.connect(self.action_requested)
        self.channels = button("Channels…", self._edit_channels, tip="Names, gains and geometry")
        self.array = button("Array…", self._edit_array, tip="Place the sensors, and match them")
        self.coils = button("Coils…", self._edit_coils, tip="The coils that calibrate the array")
        self.array_state = label(role="muted", wrap=True)
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._fill_menu)
        self.saved = menu_button("Set-ups", self._menu)
        self.start = button(
            "Start", self.start_requested.emit, "primary", "Start or stop the device (F5)"
        )
        self.state = label(role="muted", wrap=True)
        top = row(self.choice, self.saved)
        top.setStretch(0, 1)
        settings = scrolling(column(*self.panels.values(), None))
        editors = row(self.array, self.channels, self.coils)
        layout = column(top, settings, self.array_state, self.state, editors, self.start)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.choice.currentIndexChanged.connect(self._show_panel)
        self._show_panel()

    @property
    def panel(self) -> DevicePanel:
        return self.panels[self.choice.currentData()]

    def setup(self) -> Setup:
        setup, values = self._setups[self.panel.kind.name], self.panel.form.values()
        if setup.device == "sim" and values["array"] != setup.settings.get("array", _USUAL_ARRAY):
            return Setup("sim", values)  # names, gains and geometry were the last array's
        return replace(setup, settings=values)

    def note(self, acquisition: Acquisition) -> None:
        if acquisition.described is not None:
            self._heard[_identity(acquisition.device)] = acquisition.described

    def heard(self) -> Header | None:
        """Return the own header of the device as it is now chosen, if that is known."""
        setup = self.setup()
        try:
            device = make_device(setup.device, setup.settings)
            if setup.device == "sim":
                return header_of(device.settings)
        except IsofieldError:
            return None
        return self._heard.get(_identity(device))

    def show_array(self) -> None:
        try:
            name = self.setup().array_name
            calibration = current_calibration(name) if name else None
        except IsofieldError:  # Start says what is wrong
            self.array_state.setText("")
            return
        warnings = calibration.warnings if calibration else ()
        self.array_state.setText("\n".join([describe_array(name, calibration), *warnings]))
        set_role(self.array_state, "warning" if warnings else "muted")

    def use(self, setup: Setup) -> None:
        self._setups[setup.device] = setup
        self.choice.setCurrentIndex(self.choice.findData(setup.device))
        self.panel.form.set_values(setup.settings)
        self.show_array()

    def show_state(self, text: str, role: str = "muted") -> None:
        self.state.setText(text)
        set_role(self.state, role)
        self.state_shown.emit(text, role)

    def set_running(self, running: bool) -> None:
        self.start.setText("Stop" if running else "Start")
        self.panel.set_running(running)
        self.array_state.setVisible(not running)  # the running device's state has it
        for control in (self.choice, self.saved, self.channels, self.array, self.coils):
            control.setEnabled(not running)

    def _show_panel(self) -> None:
        for panel in self.panels.values():
            panel.setVisible(panel is self.panel)
        self.show_state("Not connected")
        self.show_array()

    def _find(self) -> None:
        panel, setup = self.panel, self.setup()
        panel.show_found({}, "Looking…")
        self.lane.submit(
            lambda _: panel.kind.find(make_device(setup.device, setup.settings).settings),
            panel.show_found,
            "Looking for devices",
            lambda message: panel.show_found({}, sentence(message)),
        )

    def _edit_channels(self) -> None:
        header = self.heard()
        dialog = ChannelsDialog(self, self.setup(), header.layout.names if header else [])
        dialog.submitted.connect(self.use)
        dialog.open()

    def _edit_array(self) -> None:
        from isofield.app.window.record.array_dialogs import ArrayDialog

        def use(setup: Setup) -> None:
            if dialog.test is not None:
                self.note(dialog.test.acquisition)
            self.use(setup)

        channels = header.layout.channels if (header := self.heard()) else ()
        names = [channel.name for channel in channels if channel.kind in (*MAGNETIC, "misc")]
        dialog = ArrayDialog(self, self.setup(), names)
        dialog.submitted.connect(use)
        dialog.open()

    def _edit_coils(self) -> None:
        from isofield.app.window.record.array_dialogs import CoilsDialog

        dialog = CoilsDialog(self, self.setup())
        dialog.submitted.connect(self.use)
        dialog.open()

    def _fill_menu(self) -> None:
        self._menu.clear()
        names = saved_setups()
        for name in names:
            self._menu.addAction(name, partial(self.load, name))
        self._menu.addSeparator()
        self._menu.addAction("Save this set-up…", self._ask_name)
        deleting = self._menu.addMenu("Delete")
        deleting.setEnabled(bool(names))
        for name in names:
            deleting.addAction(name, partial(self._ask_delete, name))

    def load(self, name: str) -> None:
        try:
            self.use(load_setup(name))
            self.show_state(f"Set-up {name}, not connected")
        except IsofieldError as error:
            self.show_state(sentence(str(error)), "danger")

    def _ask_name(self) -> None:
        name, given = QInputDialog.getText(self, "Save set-up", "Name of the set-up:")
        if given and name.strip() in saved_setups():
            detail = "The saved one is lost."
            confirm(
                self,
                f"Replace the set-up {name}?",
                detail,
                "Replace",
                lambda: self.save(name.strip()),
            )
        elif given:
            self.save(name.strip())

    def save(self, name: str) -> None:
        try:
            save_setup(name, self.setup())
            self.use(load_setup(name))
            self.show_state(f"Saved the set-up {name}", "good")
        except IsofieldError as error:
            self.show_state(sentence(str(error)), "danger")

    def _ask_delete(self, name: str) -> None:
        confirm(
            self,
            f"Delete the set-up {name}?",
            "Recordings keep their own copy.",
            "Delete",
            lambda: delete_setup(name),
        )
