"""The pipeline panel: the steps on the left, and what they do on the right."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QDialog, QFileDialog, QInputDialog, QWidget

from isofield.app.window.workers import Lane
from isofield.figures.text import sentence
from isofield.processing.effect.result import Effect
from isofield.processing.noise.comparison import Comparison
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import Layout
from isofield.processing.steps.spec import StepSpec
from isofield.recordings.saved.pipelines import presets, read_pipeline, save_preset, write_pipeline
from isofield.widgets.dialogs import confirm
from isofield.widgets.parts import Banner, Card, button, column, holder, row
from isofield.widgets.plots.comparison import ComparisonView
from isofield.widgets.settings.cleaning_choice import CleaningChoice
from isofield.widgets.settings.step_editor import StepEditor

_REFRESH_MS = 700
_FILES = "Pipelines (*.json);;All files (*)"


@dataclass(frozen=True, eq=False)
class Cleaned:
    """What a workspace is cleaning. The callables run off the GUI thread when `key` changes."""

    layout: Layout
    pipeline: Pipeline | None
    problem: str
    key: object
    compare: Callable[[], Comparison | None]
    effect: Callable[[], Effect]


class PipelinePanel(QDialog):
    """An edit is checked first, and reaches the workspace only if all its steps can work."""

    preset_saved = Signal()

    def __init__(
        self, parent: QWidget, choice: CleaningChoice, source: Callable[[], Cleaned | None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Cleaning")
        self._choice, self._source = choice, source
        self._key: object = None
        self._refused = False
        self.lane = Lane(self)
        self.editor, self.view, self.message = StepEditor(), ComparisonView(), Banner()
        files = row(
            button("Save as preset…", self._ask_name),
            button("Load…", self._load),
            button("Export…", self._export),
        )
        left = column(Card("Steps, in order", self.editor), self.message, files)
        left.setStretch(0, 1)
        side = holder(left)
        side.setFixedWidth(26 * self.fontMetrics().height())
        self.setLayout(row(side, self.view, margin=8))
        self.resize(1060, 650)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self.lane.failed.connect(self._refuse)
        self.editor.changed.connect(self._check)
        choice.changed.connect(self._follow)

    def showEvent(self, _event: QShowEvent) -> None:
        self._follow()
        self._refresh()
        self._timer.start(_REFRESH_MS)

    def hideEvent(self, _event: QHideEvent) -> None:
        self._timer.stop()

    def _follow(self) -> None:
        self._refused = False
        if self.editor.specs != self._choice.specs or not self.editor.specs:
            self.editor.set_specs(self._choice.specs)

    def _check(self, specs: list[StepSpec]) -> None:
        if (cleaned := self._source()) is None:
            self._choice.choose(specs)
            return
        self.lane.cancel()
        self._key, self._refused = None, True
        self.message.say("Checking the steps…")
        self.lane.submit(
            lambda _: Pipeline(specs, cleaned.layout), lambda _: self._choice.choose(specs)
        )

    def _refuse(self, message: str) -> None:
        self._refused = True
        self.message.say(f"Not applied. {sentence(message)}", "danger")

    def _refresh(self) -> None:
        if (cleaned := self._source()) is None:
            self.view.show_comparison(None)
            self.message.say("Open a file or start a device to see what the steps do.")
            return
        if not self._refused:
            if not self.lane.is_busy:
                self._follow()
            pipeline = cleaned.pipeline
            notes = (
                [*pipeline.notes, f"Delay of the live average: {pipeline.latency_s:.2f} s"]
                if pipeline
                else []
            )
            self.message.say(
                cleaned.problem or "\n".join(notes) or "Learning…",
                "warning" if cleaned.problem else "info",
            )
        if cleaned.key != self._key and not self.lane.is_busy:
            self._key = cleaned.key
            self.lane.submit(
                lambda _: (cleaned.compare(), cleaned.effect()),
                lambda found: self.view.show_comparison(*found),
                failed=lambda _: self.view.show_comparison(None),
            )

    def _ask_name(self) -> None:
        name, given = QInputDialog.getText(self, "Save as preset", "Name of the preset:")
        if given and name.strip() in presets():
            confirm(
                self,
                f"Replace the preset {name}?",
                "Its steps are lost.",
                "Replace",
                lambda: self.save(name.strip()),
            )
        elif given:
            self.save(name.strip())

    def save(self, name: str) -> None:
        specs = self.editor.specs
        self.lane.submit(lambda _: save_preset(name, specs), lambda _: self.preset_saved.emit())

    def _load(self) -> None:
        def loaded(specs: list[StepSpec]) -> None:
            self.editor.set_specs(specs)
            self._check(specs)

        if name := QFileDialog.getOpenFileName(self, "Load a pipeline", "", _FILES)[0]:
            self.lane.submit(lambda _: read_pipeline(Path(name)), loaded)

    def _export(self) -> None:
        specs = self.editor.specs
        if name := QFileDialog.getSaveFileName(
            self, "Export the pipeline", "pipeline.json", _FILES
        )[0]:
            self.lane.submit(lambda _: write_pipeline(Path(name), specs))

    def shut_down(self) -> None:
        self.hide()
        self.lane.close()
