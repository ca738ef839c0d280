from PySide6.QtWidgets import QMessageBox

from isofield.devices.setup import Setup
from isofield.recordings.saved.calibrations import calibrated_arrays, current_calibration
from support.clicking import answer, click
from support.coils import Misbuilt, flat_grid, write_fields


def page_of(window, name):
    window.show_page(window.calibrate)
    window.calibrate.show_page(page := window.calibrate.procedures[name])
    return page


def test_apply_reaches_the_live_stream_and_history_takes_it_back(window, until, dialog):
    record = window.record
    record.device.use(Setup("sim", {"array": "hex7", "errors": "large", "rate": 3000}))
    record.start_device()
    until(lambda: record.stream.acquisition.header)
    page = page_of(window, "match")
    click(page.run)
    until(lambda: page.result and record.stream)
    assert len(page.view.panels.panels) == 3 and "Worst uncertainty" in dict(page.view.summary.rows)
    click(page.apply)

    def live_steps():
        cleaner = record.stream and record.stream.cleaner
        return cleaner.run.pipeline.steps if cleaner and cleaner.run.pipeline else ["none yet"]

    record.views.cleaning.choose([])
    until(lambda: live_steps() == ["calibration"])
    history = window.calibrate.history
    window.calibrate.show_page(history)
    until(lambda: len(history.table.rows) == 7)
    until(lambda: history.list.horizontalScrollBar().maximum() == 0)
    click(history.nominal)
    answer(dialog(QMessageBox), "Restore")
    until(lambda: live_steps() == [] and len(history.list.rows) == 2)


def test_poor_fit_is_applied_only_after_a_question(window, until, dialog, tmp_path):
    array, page = Misbuilt(flat_grid(4, 3), 0), page_of(window, "poses")
    page.geometry_table.setText(str(array.geometry(tmp_path / "g.csv")))
    page.array.setText("Lab")
    page.run_on_file(
        write_fields(
            tmp_path / "f.csv",
            [(a, b, v * array.random.normal(1, 0.7)) for a, b, v in array.rows()],
        )
    )
    until(lambda: page.result)
    assert page.message.message.text().startswith("The fit is poor")
    click(page.apply)
    answer(dialog(QMessageBox), "Cancel")
    assert calibrated_arrays() == []
    click(page.apply)
    answer(dialog(QMessageBox), "Apply")
    until(lambda: page.result.applied)
    assert current_calibration("Lab").procedures[-1]["doubts"]


def test_real_device_is_guided_step_by_step_and_can_be_cancelled(window, until, cli, tmp_path):
    cli.json("simulate", tmp_path / "a.h5", "--seconds", 60, "--rate", 200)
    window.record.device.use(Setup("replay", {"file": str(tmp_path / "a.h5")}))
    page = page_of(window, "gain")
    click(page.run)
    for step in (1, 2):
        until(lambda step=step: page.message.message.text().startswith(f"Step {step} of 30"))
        click(page.go_on)
    window.record.start_device()
    assert window.record.stream is None
    until(window.jobs.cancel.isVisible)
    click(window.jobs.cancel)
    until(page.run.isEnabled)
    assert page.message.message.text() == "Cancelled." and not page.apply.isEnabled()


def test_design_follows_the_form_and_can_be_simulated(window, until):
    page = window.calibrate.design
    window.show_page(window.calibrate)
    window.calibrate.show_page(page)
    page.form.set_values({"turns": "2,-3,2,-1", "length_mm": 200, "side": 4})
    page.work_out()
    until(lambda: ("Spacings", "30.9, 115.5, 53.6 mm") in page.view.summary.rows)
    click(page.simulate)
    until(lambda: window.record.stream and window.record.stream.acquisition.header)
    assert window.record.stream.acquisition.header.layout.channels[0].sensor.coil.startswith(
        "axial:2,-3"
    )


def test_each_method_of_design_gives_its_own_or_says_what_it_lacks(window, until):
    page = window.calibrate.design

    def choose(method):
        page.method.setCurrentIndex(page.method.findData(method))

    choose("turns")
    until(lambda: page.message.message.text() == "Give the spacings.")
    choose("windowed")
    until(lambda: page.design and len(page.design.turns) == 7)
    choose("search")
    until(lambda: page.design.candidates)
    second = page.design.candidates[1].turns
    page.view.table.doubleClicked.emit(page.view.table.model().index(1, 0))
    until(lambda: not page.design.candidates)
    assert (page.design.turns, page.method.currentData()) == (second, "spacings")
