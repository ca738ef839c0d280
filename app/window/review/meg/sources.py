"""The Sources tab: a beamformer or a minimum norm on the head, and any point's time course."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.panels.conditions import ConditionChoice
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.figures.meg.images import image_charts, image_rows, point_chart, point_under
from isofield.figures.text import sentence
from isofield.processing.settings import make_settings
from isofield.processing.types import Progress
from isofield.widgets.forms import number_box
from isofield.widgets.parts import Card, Table, column, combo, label, row, scrolling, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.workflows.evoked.settings import epoch_keywords
from isofield.workflows.meg.imaging import METHODS, ImageSettings, SourceImage, TimeCourse, image_of


class SourcesPage(Page):
    title = "Sources"

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.image: SourceImage | None = None
        self.point: TimeCourse | None = None
        self._view: object = None
        self._made_for: object = None
        self.choice, self.method = ConditionChoice(document), combo(METHODS, "dspm", "Method")
        self.start, self.stop = (number_box(0, -30_000, 30_000, "ms") for _ in range(2))
        self.induced = QCheckBox("Induced")
        self.induced.setToolTip("The single trials' power against their baseline, not the average")
        self.views, self.course, self.numbers = PanelGrid(3), PanelGrid(1), Table()
        self.notes = label(role="muted", wrap=True)
        span = self.start, label("to"), self.stop
        controls = row(self.choice, self.method, *span, self.induced, None)
        views = Card(
            "The strongest point in each line of sight; click for its time course", self.views
        )
        numbers = Card("Image", scrolling(column(self.notes, self.numbers, None)))
        parts = (Card("Time course", self.course), 66), (numbers, 34)
        lower = splitter("sources-below", Qt.Orientation.Horizontal, *parts)
        layout = column(
            controls, splitter("sources", Qt.Orientation.Vertical, (views, 60), (lower, 40))
        )
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.method.currentIndexChanged.connect(self.refresh)
        self.induced.clicked.connect(self.refresh)
        for end in (self.start, self.stop):
            end.editingFinished.connect(self.refresh)
        self.views.clicked.connect(self.point_at)

    def suits(self, findings: Findings | None) -> bool:
        return bool(findings and any(findings.models))

    def refresh(self) -> None:
        now, method = self.document.now, self.method.currentData()
        recording, pipeline, view = now.recording, now.pipeline, now.response
        self.choice.refresh()
        self.induced.setEnabled(method == "lcmv")
        prepared = (
            now.findings.models[now.condition] if now.findings and now.findings.models else None
        )
        if recording is None or pipeline is None or view is None or prepared is None:
            self._say(now.activity)
            return
        if view is not self._view:
            self._view = view
            for box, at in zip((self.start, self.stop), view.spans["Around the peak"], strict=True):
                box.setValue(1e3 * at)
        chosen = {"method": method, "from_ms": self.start.value(), "to_ms": self.stop.value()}
        chosen["induced"] = self.induced.isEnabled() and self.induced.isChecked()
        if (wanted := (view, chosen)) == self._made_for:
            return
        self._say("Working…")

        def work(progress: Progress) -> SourceImage:
            settings = make_settings(
                ImageSettings, epoch_keywords(now.fit_options.epoching) | chosen
            )
            return image_of(recording, pipeline, prepared, settings, progress)

        def done(image: SourceImage) -> None:
            self.image, self._made_for = image, wanted
            self.numbers.show_rows(image_rows(image)[2:])
            self.notes.setText(" ".join(map(sentence, image.warnings)))
            self.notes.setVisible(bool(image.warnings))
            self._show(image, image.time_course)

        self.request(work, done, "Imaging the sources", lambda text: self._say(sentence(text)))

    def _say(self, text: str) -> None:
        self.image = self.point = self._made_for = None
        self.views.show_panels([], text)
        self.course.show_panels([])
        self.numbers.show_rows([])
        self.notes.hide()

    def point_at(self, view: int, x_mm: float, y_mm: float) -> None:
        if self.image is not None:
            self._show(self.image, point_under(self.image, view, x_mm, y_mm))

    def _show(self, image: SourceImage, point: TimeCourse) -> None:
        self.point = point
        self.views.show_panels(image_charts(image, point))
        self.course.show_panels([point_chart(image, point)])

    def figure(self) -> list[Panel]:
        return [*self.views.panels, *self.course.panels]
