import pytest
from PySide6.QtWidgets import QFileDialog, QMessageBox

from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.recordings.subjects.session import Subject
from isofield.widgets.sessions.dialogs import MoveDialog, SessionDialog
from support.clicking import answer, click


def listed(window):
    tree = window.browser.tree
    return [tree.topLevelItem(n).text(0).split("\n")[0] for n in range(tree.topLevelItemCount())]


@pytest.fixture
def scan(window, until):
    """A selected scan in Subject A's session, beside Subject B's empty one."""
    browser = window.browser
    session = browser.library.create(Subject("Subject A"))
    browser.library.create(Subject("Subject B"))
    path = browser.library.new_scan(session.id)[0]
    simulate_file(path, SimulatorSettings("hex7"), 1)
    browser.refresh()
    until(lambda: len(listed(window)) == 2 and not browser.lane.is_busy)
    browser.tree.select(session.id, path.name)
    return path


def test_new_session_takes_the_next_scans_and_can_be_found_and_annotated(
    window, until, dialog, scan
):
    browser = window.browser
    browser.new_session()
    form = dialog(SessionDialog)
    form.name.setText("<i>Subject C")
    form.born.setText("31.12.1970")
    click(form.ok)
    assert "year-month-day" in form.problem.message.text()
    form.born.setText("1970-12-31")
    click(form.ok)
    until(lambda: window.patient.banner.name.text() == "<i>Subject C" and len(listed(window)) == 3)
    assert browser.new_scan(False)[1]["subject"]["born"] == "1970-12-31"

    browser.tree.select(scan.parent.name)
    browser.edit_selected()
    form = dialog(SessionDialog)
    form.notes.setPlainText("after exercise")
    click(form.ok)
    browser.search.setText("exercise")
    until(lambda: listed(window) == ["Subject A"])
    assert window.patient.banner.name.text() == "Subject A"


def test_open_scan_is_deleted_only_after_asking_and_comes_back(window, until, dialog, scan):
    window.browser.tree.itemActivated.emit(window.browser.tree.currentItem(), 0)
    until(lambda: window.review.document.now.recording)
    window.housekeeping.delete_selected()
    answer(dialog(QMessageBox), "Cancel")
    assert scan.exists()
    window.housekeeping.delete_selected()
    answer(dialog(QMessageBox), "Delete")
    until(window.notice.isVisible)
    assert not scan.exists() and window.review.document.now.recording is None
    click(window.notice.buttons[0])
    until(scan.exists)


def test_scan_is_moved_to_another_subject(window, until, dialog, scan):
    window.housekeeping.move_selected()
    form = dialog(MoveDialog)
    assert form.list.count() == 1
    form.list.setCurrentRow(0)
    click(form.ok)
    until(lambda: not scan.exists() and not window.browser.lane.is_busy)
    assert [
        row.scans for row in window.browser.index.search("b") if row.subject == "Subject B"
    ] == [1]


def test_backup_brings_back_a_session(window, until, dialog, scan, tmp_path, monkeypatch):
    for name in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(tmp_path / "a.zip"), ""))
    window.housekeeping.back_up()
    window.browser.tree.select(scan.parent.name)
    window.housekeeping.delete_selected()
    answer(dialog(QMessageBox), "Delete")
    until(lambda: listed(window) == ["Subject B"])
    window.housekeeping.restore()
    until(lambda: len(listed(window)) == 2 and scan.exists())


def test_long_list_loads_a_page_at_a_time(window, until):
    for _ in range(130):
        window.browser.library.create()
    window.browser.refresh()
    until(lambda: len(listed(window)) == 100 and not window.browser.lane.is_busy)
    window.browser.tree.scrollToBottom()
    until(lambda: len(listed(window)) == 130)
