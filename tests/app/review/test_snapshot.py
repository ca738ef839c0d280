"""What Review saves is what it shows."""

import threading

import pypdf
import pytest
from PySide6.QtWidgets import QFileDialog, QMessageBox

from isofield.processing.steps.spec import StepSpec
from isofield.recordings import open_recording
from isofield.workflows import describe, simulate
from support.clicking import answer


@pytest.fixture
def document(window, until, tmp_path):
    simulate(tmp_path / "a.h5", seconds=30, rate=250)
    window.files.open(tmp_path / "a.h5")
    until(lambda: window.review.document.now.findings)
    return window.review.document


@pytest.fixture
def hold():
    """Keeps a lane's next jobs waiting, until the returned event is set."""
    gate = threading.Event()

    def held(lane):
        started = threading.Event()
        lane.submit(lambda _: (started.set(), gate.wait(20)))
        assert started.wait(20)
        return gate

    yield held
    gate.set()


@pytest.fixture
def save_as(monkeypatch, tmp_path):
    def named(name):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        return tmp_path / name

    return named


def test_report_waits_for_the_beats_that_were_excluded(
    window, document, until, hold, save_as, qtbot
):
    beats, report = document.now.findings.heart.beats, save_as("a.pdf")
    averaged = [
        at for at, state in zip(beats.times_s, beats.state, strict=True) if state == "averaged"
    ]
    gate = hold(document.analysis)
    document.correct(document.now.edits.corrections.with_beats(averaged[:20], False))
    window.outputs.save_report()
    qtbot.wait(200)
    assert window.review.updating.isVisible() and window.review.response.graphicsEffect()
    assert not report.exists()
    gate.set()
    until(report.exists)
    assert not (window.review.updating.isVisible() or window.review.response.graphicsEffect())
    text = pypdf.PdfReader(report).pages[0].extract_text()
    assert f"{beats.averaged - 20} of {beats.found} beats averaged" in text


def test_cancelled_cleaning_goes_back_and_saves_nothing_of_itself(
    window, document, until, hold, save_as
):
    before, choice, path = document.now, window.review.cleaning, save_as("cleaned.h5")
    gate = hold(document.analysis)
    choice.choose([StepSpec.parse("bandpass low=1 high=30")])
    window.outputs.save_cleaned()
    document.analysis.cancel()
    document.analysis.cancelled.emit()
    gate.set()
    until(lambda: "Nothing was saved" in window.notice.message.text())
    assert choice.box.currentText() == "Automatic" and document.now.findings is before.findings
    assert not path.exists()
    window.outputs.save_cleaned()
    until(path.exists)
    with open_recording(path) as saved:
        assert list(describe(saved).history[-1].steps) == before.pipeline.steps


def test_quitting_during_a_save_names_it_and_asks(window, document, until, hold, save_as, dialog):
    path, gate = save_as("copy.h5"), hold(window.files.saving)
    window.outputs.save_copy()
    window.close()
    box = dialog(QMessageBox)
    assert "Saving copy.h5" in box.text() and window.isVisible()
    answer(box, "Wait")
    gate.set()
    until(lambda: path.exists() and not window.files.saving.is_busy)
    assert window.close()
