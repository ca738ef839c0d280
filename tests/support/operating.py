"""The operator's guide, click by click."""

from isofield.app.window.record.array_dialogs import ArrayDialog, CoilsDialog, TableDialog
from support.clicking import click
from support.devices.laboratory import MOMENT_PER_VOLT, RATE


def _shown(parent, kind):
    return next(found for found in parent.findChildren(kind) if found.isVisible())


def _make_array(window, lab, until, shoot):
    click(window.record.device.array)
    dialog = _shown(window, ArrayDialog)
    dialog.editor.name.setText("Bench 16")
    click(dialog.editor.make)
    click(dialog.connect_device)
    until(dialog.in_order.isEnabled)
    click(dialog.in_order)
    click(dialog.tap)
    for sensor in range(3):
        until(lambda sensor=sensor: f"over A{sensor + 1}" in dialog.hint.text())
        lab.magnet = sensor
        until(lambda: any(dialog.lights.levels.values()))
        if sensor == 2:
            shoot("array", dialog)
        lab.magnet = None
    until(lambda: "over A4" in dialog.hint.text())
    click(dialog.ok)


def _wire_coils(window, shoot):
    click(window.record.device.coils)
    dialog = _shown(window, CoilsDialog)
    wiring = {"output": "Dev1/ao0", "lines": "Dev1/port0/line0:11", "limit_volts": 5}
    dialog.form.set_values(wiring | {"moment_per_volt": MOMENT_PER_VOLT})
    click(dialog.edit)
    editor = (table := _shown(dialog, TableDialog)).editor
    editor.name.setText("Board")
    for box, value in zip(
        (editor.columns, editor.rows, editor.pitch, editor.height_mm), (2, 2, 140, -80), strict=True
    ):
        box.setValue(value)
    editor.axes.setCurrentIndex(editor.axes.findData("xyz"))
    click(editor.make)
    shoot("board", table)
    click(table.ok)
    shoot("coils", dialog)
    click(dialog.ok)


def from_box_to_scan(window, lab, until, shoot=lambda *_: None):
    """Make, match, calibrate and start an array. Return the page of its self-localisation."""
    window.show_page(record := window.record)
    record.device.choice.setCurrentIndex(record.device.choice.findData("nidaq"))
    record.device.panel.form.set_values(
        {"channels": "Dev1/ai0:16", "rate": RATE, "terminals": "rse"}
    )
    _make_array(window, lab, until, shoot)
    _wire_coils(window, shoot)
    record.device.save("Bench")
    shoot("new-array")
    window.show_page(calibrate := window.calibrate)
    calibrate.show_page(calibrate.plan)
    until(lambda: "Self-localisation" in calibrate.plan.go.text() and calibrate.plan.go.isVisible())
    shoot("plan")
    click(calibrate.plan.go)
    shoot("before-run")
    click((page := calibrate.procedures["poses"]).run)
    until(page.go_on.isVisible)
    click(page.go_on)
    until(lambda: not calibrate.station.is_busy)
    click(page.apply)
    until(lambda: page.result.applied)
    shoot("placed")
    window.show_page(record)
    click(record.device.start)
    until(lambda: record.stream.monitor and "calibrated on" in record.device.state.text())
    return page
