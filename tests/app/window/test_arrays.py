import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest

from isofield.app.window.record.array_dialogs import ArrayDialog
from isofield.devices.setup import Setup
from isofield.recordings import open_recording
from isofield.recordings.completion import load_geometry
from isofield.widgets.arrays.model import COIL, HEADINGS
from isofield.widgets.settings.channels_dialog import ChannelsDialog
from support.clicking import click
from support.devices.laboratory import WIRING, standing_in
from support.operating import from_box_to_scan


def test_box_of_sensors_that_gives_volts_is_defined_calibrated_and_recorded(window, until):
    saved, record = [], window.record
    record.saved.connect(lambda scan, _: saved.append(scan))
    with standing_in() as lab:
        assert not from_box_to_scan(window, lab, until).result.poor and lab.is_at_zero
        assert record.device.state.text().startswith("Bench 16: calibrated on")
        record.scan.length.setValue(1)
        record.toggle_recording()
        until(lambda: saved)
        record.lend_device()
    with open_recording(saved[0].path) as scan:
        sensors = [scan.channels[row] for row in WIRING]
        assert [c.name for c in sensors[:5]] == ["A1", "A2", "A3", "A4", "B1"]
        assert {c.unit for c in sensors} == {"T"} and scan.channels[16].kind == "misc"
        assert np.abs([c.sensor.position for c in sensors] - lab.positions).max() < 2e-4
        assert scan.header.scale[WIRING] * lab.gains == pytest.approx(1, abs=0.005)


def test_sensors_are_dragged_turned_and_given_a_coil(window, dialog, qtbot):
    window.show_page(window.record)
    click(window.record.device.array)
    editor = (shown := dialog(ArrayDialog)).editor
    assert len(editor.model.elements) == 36
    editor.start.setCurrentIndex(editor.start.findData("ring"))
    click(editor.make)
    qtbot.wait(50)
    canvas = editor.picture.canvas

    def drag(start, stop, aside=0):
        ends = [editor.picture.item.vb.mapViewToScene(QPointF(*at)) for at in (start, stop)]
        first, last = (canvas.mapFromScene(at) for at in (ends[0] + QPointF(aside, 0), ends[1]))
        QTest.mousePress(canvas.viewport(), Qt.MouseButton.LeftButton, pos=first)
        for place in ((first + last) / 2, last):
            qtbot.wait(30)
            QTest.mouseMove(canvas.viewport(), place)
        QTest.mouseRelease(canvas.viewport(), Qt.MouseButton.LeftButton, pos=last)

    drag((0, 80), (10, 30))
    drag((10, 30), (60, 30), aside=12)
    editor.table.clearSelection()
    editor.coil.setText("loop:15")
    click(editor.give_coil)
    assert not editor.model.setData(editor.model.index(0, HEADINGS.index(COIL)), "axial:1")
    assert "cannot read the coil" in shown.problem.message.text()
    editor.name.setText("Ring")
    click(shown.ok)
    sensor = load_geometry("Ring")[0].channels[0].sensor
    assert sensor.position == pytest.approx((0.01, 0.03, 0), abs=0.0011)
    assert (sensor.normal[0], sensor.coil) == (pytest.approx(1, abs=0.01), "loop:15")
    assert window.record.device.array_state.text() == "Simulated Ring: not calibrated"


def test_channels_and_advice_follow_the_array_that_is_chosen_now(window, until, dialog):
    window.show_page(record := window.record)
    record.device.use(Setup("sim", names={"A1": "First"}))
    record.device.panel.form.set_values({"array": "hex7"})
    click(record.device.channels)
    shown = dialog(ChannelsDialog)
    assert shown.table.rowCount() == 8
    shown.reject()
    window.show_page(calibrate := window.calibrate)
    until(lambda: calibrate.plan.go.text() == "Go to Gain and phase")
    sweep = calibrate.procedures["gain"]
    assert not sweep.run.isEnabled() and "induction coils" in sweep.advice.message.text()
