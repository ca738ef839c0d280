"""A MEG recording in the window, from its events to its sources."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog

from isofield.processing.steps.spec import StepSpec
from isofield.recordings import open_recording
from isofield.widgets.review.epochs_dialog import EpochsDialog
from isofield.widgets.review.placement_dialog import PlacementDialog
from support import heads
from support.clicking import click


@pytest.fixture(scope="module")
def scan(data, tmp_path_factory):
    info, path = heads.helmet(data), tmp_path_factory.mktemp("meg") / "a_raw.fif"
    raw = heads.burst_scan(info, 12)
    raw._data[:-1] += heads.heartbeats(info, 14, data, "100")
    raw._data[-1] *= 1 + np.arange(len(raw.times)) // 250 % 3
    raw.save(path)
    return path


@pytest.fixture
def settled(window, until):
    def wait():
        until(
            lambda: (
                window.review.document.now.findings and not window.review.document.now.is_working
            )
        )
        return window.review.document.now

    return wait


@pytest.fixture
def review(window, until, settled, scan):
    window.files.open(scan)
    until(lambda: window.review.document.now.recording)
    window.review.document.clean([])
    settled()
    return window.review


def test_named_conditions_are_drawn_compared_imaged_and_saved(
    window, review, until, settled, dialog, tmp_path, monkeypatch
):
    assert window.width() == 1366 and len(review.browser.position.events) == 12
    window.choices.choose_epochs()
    epochs = dialog(EpochsDialog)
    for code, name in (("Event 1", "Left"), ("Event 2", "Left"), ("Event 3", "Right")):
        epochs.names[code].setText(name)
    click(epochs.ok)
    left, right = settled().findings.evoked
    assert (left.count, right.count) == (8, 4)
    until(lambda: (1.0, "Left") in review.browser.traces._marks)

    review.show_page(page := review.responses)
    page.choice.second.setCurrentText("Right")
    page.refresh()
    assert len(page.powers.panels[0].series) == 2
    page.choice.difference.click()
    np.testing.assert_allclose(
        page.powers.panels[0].series[0].y,
        1e15 * np.sqrt(((left.values - right.values)[:102] ** 2).mean(0)),
    )
    until(lambda: len(page.maps.panels) == 1)

    review.show_page(page := review.oscillations)
    until(lambda: page.maps.panels)
    page.move_patch(250, 22)
    assert "200 to 300 ms" in page._maps.note.text()

    review.show_page(page := review.sources)
    page.method.setCurrentIndex(0)
    until(lambda: page.image and page.image.method == "lcmv")
    page.point_at(0, 30, -20)
    assert page.point.position_mm[:2] == (28, -21)

    for save, name in (
        (window.outputs.save_averages, "a.h5"),
        (window.outputs.save_dipoles, "a.csv"),
    ):
        monkeypatch.setattr(
            QFileDialog, "getSaveFileName", lambda *_, n=name: (str(tmp_path / n), "")
        )
        save()
        until((tmp_path / name).exists)
    with open_recording(tmp_path / "a.h5") as stored:
        assert [one.name for one in stored.header.conditions] == ["Left", "Right"]
    assert (tmp_path / "a.csv").read_text().count(",Left,") == 11


def test_click_changes_what_ica_removes(review, until, settled):
    review.document.clean([StepSpec("ica", {"components": 8})])
    settled()
    review.show_page(page := review.components)
    until(lambda: page.found)
    removed = [one.number for one in page.found.components if one.removed]
    page.list.setCurrentRow(removed[0] - 1)
    assert "Removed as heartbeats" in page.why.text() and len(page.figure()) == 3
    page.list.item(removed[0] - 1).setCheckState(Qt.CheckState.Unchecked)
    assert settled().pipeline.step_named("ica").removed == [n - 1 for n in removed[1:]]
    until(lambda: "Kept by your choice" in page.why.text())


def test_b_marks_the_channel_under_the_pointer_at_once_wherever_the_focus_is(window, review, until):
    review.show_page(review.traces)
    window.activateWindow()
    view, group = review.browser.traces, review.traces.channels.group
    until(lambda: window.isActiveWindow() and view.traces)
    QTest.mouseMove(view.canvas.viewport(), QPoint(300, 100))
    row, chosen = review.browser.ruler.row, group.currentText()
    group.setFocus()
    QTest.keyClick(group, Qt.Key.Key_B)
    assert view.traces.layout.channels[row].bad and group.currentText() == chosen
    QTest.keyClick(group, Qt.Key.Key_B)
    assert not view.traces.layout.channels[row].bad


def test_placement_is_fitted_from_the_coils_and_shows_its_residual(window, review, until, dialog):
    window.choices.place()
    editor = dialog(PlacementDialog)
    editor.kind.setCurrentIndex(2)
    click(editor.fit)
    until(lambda: "mm RMS" in editor.residuals.text())
    click(editor.ok)
    assert review.document.now.edits.placement.made_from["source"] == "head-position coils"
