"""The recording that Review has open, its edits, and what has been worked out from them."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Signal

from isofield.app.results.evoked import FitOptions
from isofield.app.results.review import Findings, find, measured_again
from isofield.app.results.views import ResponseView
from isofield.app.window.workers import Lane
from isofield.processing.cardiac.corrections import Corrections
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Progress
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.edits import Edits, save_edits
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.widgets.dialogs import sentence


class Document(QObject):
    """Every edit is saved at once, and can be undone while the recording stays open."""

    cleaned = Signal()
    """There is a new pipeline."""

    changed = Signal()
    """What is open, or how far it has been worked out, is different now."""

    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.analysis, self.saving = Lane(self), Lane(self, cancellable=False)
        self.recording: Recording | None = None
        self.pipeline: Pipeline | None = None
        self.findings: Findings | None = None
        self.import_options, self.fit_options = ImportOptions(), FitOptions()
        self.problem = self.activity = ""
        self._condition = 0
        self._specs: Sequence[StepSpec] = ()
        self._undone, self._done = list[Edits](), list[Edits]()
        self._unsaved: dict[Recording, Edits] = {}
        self._saves = threading.Condition()
        self.analysis.cancelled.connect(lambda: self._await("The analysis was cancelled."))

    def open(
        self, recording: Recording | None, options: ImportOptions, specs: Sequence[StepSpec]
    ) -> None:
        """Take over an open recording, or with None close the one that is held."""
        self.analysis.cancel()
        if self.recording is not None:
            self.recording.close()
        self.recording, self.pipeline, self.problem = recording, None, ""
        self.import_options, self.fit_options = options, FitOptions()
        self._undone, self._done, self._condition = [], [], 0
        self._await("")
        self.clean(specs)

    def _await(self, activity: str) -> None:
        self.findings, self.activity = None, activity
        self.changed.emit()

    def clean(self, specs: Sequence[StepSpec]) -> None:
        self._specs = specs
        if (recording := self.recording) is None:
            return

        def failed(message: str) -> None:
            self._use(fitted_pipeline(recording, []), analyse=False)
            self._refuse(f"{sentence(message)} The traces are raw.")

        self.analysis.cancel()
        self.problem = ""
        self._await("Working…")
        self.analysis.submit(
            lambda _: fitted_pipeline(recording, specs), self._use, "Measuring the noise", failed
        )

    def _use(self, pipeline: Pipeline, analyse: bool = True) -> None:
        self.pipeline = pipeline
        self.cleaned.emit()
        if analyse:
            self._analyse()
        self.changed.emit()

    def _analyse(self) -> None:
        assert self.recording is not None and self.pipeline is not None
        work = partial(find, self.recording, self.pipeline, self.fit_options)
        self.analysis.submit(work, self._found, "Analysing", self._refuse)

    def _found(self, findings: Findings) -> None:
        self.findings, self.problem = findings, ""
        self.changed.emit()

    def _refuse(self, message: str) -> None:
        self.problem = sentence(message)
        self._await("")

    @property
    def condition(self) -> int:
        """Which of the responses every tab shows. It outlasts a new cleaning."""
        count = len(self.findings.responses) if self.findings else 0
        return self._condition if self._condition < count else 0

    @property
    def response(self) -> ResponseView | None:
        responses = self.findings.responses if self.findings else []
        return responses[self.condition] if responses else None

    def choose_condition(self, index: int) -> None:
        self._condition = index
        self.changed.emit()

    def set_fit_options(self, **changes: Any) -> None:
        self.fit_options = replace(self.fit_options, **changes)
        self.clean(self._specs)

    def measure_again(self) -> None:
        """Follow new markers or ranges, which leave the average as it is."""
        recording, pipeline, findings = self.recording, self.pipeline, self.findings
        if recording and pipeline and findings and findings.cardiac and not self.analysis.is_busy:
            work = partial(measured_again, recording, pipeline, findings.cardiac.tracked)
            self.analysis.submit(lambda _: work(), self._found, failed=self._refuse)
        else:
            self.clean(self._specs)

    @property
    def edits(self) -> Edits:
        assert self.recording is not None
        return Edits.of(self.recording.header)

    @property
    def can_undo(self) -> bool:
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def edit(self, **changes: Any) -> None:
        if self.recording is not None:
            self._done, self._undone = [*self._done, self.edits], []
            self._apply(replace(self.edits, **changes), "placement" in changes)

    def correct(self, corrections: Corrections) -> None:
        self.edit(corrections=corrections)

    def undo(self) -> None:
        self._step(self._done, self._undone)

    def redo(self) -> None:
        self._step(self._undone, self._done)

    def _step(self, source: list[Edits], target: list[Edits]) -> None:
        if source:
            target.append(now := self.edits)
            edits = source.pop()
            self._apply(edits, edits.placement.transform is not now.placement.transform)

    def _apply(self, edits: Edits, moved: bool) -> None:
        recording, before = self.recording, self.edits
        assert recording is not None
        spoilt = recording.header.spoilt_s
        self.recording = recording = recording.with_header(edits.applied(recording.header))
        self._save(recording, edits)
        same_beats = replace(edits.corrections, markers_s={}) == replace(
            before.corrections, markers_s={}
        )
        if moved or edits.bad != before.bad or self.findings is None:
            self.clean(self._specs)
        elif (
            not same_beats or recording.header.spoilt_s != spoilt or (self.findings.cardiac is None)
        ):
            self.analysis.cancel()
            self._analyse()
        elif edits.corrections != before.corrections:
            self.measure_again()
        self.changed.emit()

    def _save(self, recording: Recording, edits: Edits) -> None:
        """Queue a save. It writes the newest edits, which may leave the next with no work."""
        with self._saves:
            self._unsaved[recording] = edits

        def work(progress: Progress) -> None:
            latest = self._unsaved.get(recording)
            try:
                if latest is not None:
                    save_edits(recording, latest, progress)
            finally:
                with self._saves:
                    if self._unsaved.get(recording) is latest:
                        self._unsaved.pop(recording, None)
                    self._saves.notify_all()

        def failed(message: str) -> None:
            advice = "To keep it, use File ▸ Save in the Isofield format."
            self.failed.emit(f"The change is shown, but not saved. {sentence(message)} {advice}")

        self.saving.submit(work, title="Saving the change", failed=failed)

    def wait_until_saved(self) -> None:
        """Block a worker until no file is about to be rewritten."""
        with self._saves:
            self._saves.wait_for(lambda: not self._unsaved)

    def shut_down(self) -> None:
        self.analysis.close()
        self.saving.close()
        if self.recording is not None:
            self.recording.close()
