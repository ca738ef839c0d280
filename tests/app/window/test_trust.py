import pytest
from PySide6.QtWidgets import QFileDialog, QMessageBox

from isofield.recordings.header import Annotation
from isofield.recordings.subjects.session import Subject
from isofield.workflows import simulate
from support.clicking import answer


@pytest.fixture
def scan(tmp_path):
    simulate(tmp_path / "a.h5", array="hex7", seconds=2, rate=250)
    return tmp_path / "a.h5"


def test_window_keeps_and_shows_what_another_program_edited_even_through_undo(
    window, until, scan, cli
):
    document = window.review.document
    window.files.open(scan)
    until(lambda: document.now.recording)
    cli.json("edit", scan, "--bad", "C2", "--annotate", "1,0,theirs")
    document.edit(annotations=(Annotation(0.5, 0, "mine"),))
    until(lambda: "Another program" in window.notice.message.text())
    assert document.now.edits.bad == {"C2"} and len(document.now.edits.annotations) == 2
    document.undo()
    until(lambda: not document.saver.lane.is_busy)
    info = cli.json("info", scan)
    assert [a["text"] for a in info["annotations"]] == ["theirs"] and info["channels"][1]["bad"]
    window.review.show_page(window.review.history)
    details = [row[3].split(", by")[0] for row in window.review.history.history.rows]
    assert details[1:5] == [
        "Channels C2: good → bad",
        "Annotation: none → “theirs” at 1 s",
        "Annotation: none → “mine” at 0.5 s",
        "Annotation: “mine” at 0.5 s → none",
    ]


def test_change_that_could_not_be_saved_goes_with_the_next(window, until, scan, cli):
    document = window.review.document
    window.files.open(scan)
    until(lambda: document.now.recording)
    away = scan.rename(scan.with_name("away.h5"))
    document.edit(bad=frozenset({"C1"}))
    until(lambda: "not saved" in window.notice.message.text())
    away.rename(scan)
    document.edit(annotations=(Annotation(0.5, 0, "mine"),))
    until(lambda: not document.saver.lane.is_busy)
    assert cli.json("info", scan)["channels"][0]["bad"]


def test_damaged_file_is_opened_only_on_request_and_under_a_warning(window, until, dialog, scan):
    window.files.open(scan)
    until(lambda: window.review.document.now.recording)
    window.files.verify()
    until(lambda: "is whole" in window.notice.message.text())
    window.review.show_recording(None)
    scan.write_bytes(scan.read_bytes().replace(b'"simulated": true', b'"simulatee": true'))
    window.files.open(scan)
    question = dialog(QMessageBox)
    assert "checksum fails" in question.text() and window.review.document.now.recording is None
    answer(question, "Open anyway")
    until(lambda: "despite damage" in window.review.warnings.message.text())


def test_open_window_follows_a_scan_that_another_program_moves(window, until, scan, cli):
    library = window.browser.library
    filed = scan.rename(library.new_scan(library.create(Subject("Wrong Name")).id)[0])
    library.try_refiling([filed])
    window.files.open(filed)
    until(lambda: "Wrong Name" in window.review.details.text())
    window.show_page(window.review)
    cli.json("sessions", "move", filed, library.create(Subject("Right Name")).id)
    window.browser.refresh()
    until(lambda: "Right Name" in window.review.details.text())
    assert window.patient.banner.name.text() == "Right Name"


def test_backup_of_a_damaged_scan_is_made_only_on_request(window, until, dialog, scan, monkeypatch):
    library, archive = window.browser.library, scan.with_name("a.zip")
    library.new_scan(library.create().id)[0].write_bytes(scan.read_bytes()[:-100])
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(archive), ""))
    window.housekeeping.back_up()
    question = dialog(QMessageBox)
    assert "cut off" in question.text() and not archive.exists()
    answer(question, "Back up anyway")
    until(lambda: "cut off" in window.notice.message.text())
    assert archive.exists()
