"""The ICA tab: each component, and whether it is removed."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.figures.meg.components import (
    component_maps,
    component_title,
    course_chart,
    explanation,
    spectrum_chart,
)
from isofield.figures.responses.kinds import SensorKind, sensor_kinds
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.steps.spec import StepSpec
from isofield.widgets.parts import Card, button, column, holder, label, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.widgets.plots.field_map import map_icon
from isofield.workflows.meg.components import Components, components_of, with_choice

_ICON_PX = 44
_STATES = {True: Qt.CheckState.Checked, False: Qt.CheckState.Unchecked}
_OFFER = "ICA finds heartbeats and blinks, with or without ECG and EOG leads, and removes them."


class ComponentsPage(Page):
    title = "ICA"
    shows_findings = False

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.found: Components | None = None
        self._kinds: list[SensorKind] = []
        self._shown_for: Pipeline | None = None
        self.list, self.why = QListWidget(), label(wrap=True)
        self.list.setAccessibleName("Components; those that are ticked are removed")
        self.list.setIconSize(QSize(_ICON_PX, _ICON_PX))
        self.above, self.below = PanelGrid(4, compact=True), PanelGrid(1)
        self.start = button("Remove heartbeats and blinks", self._add_step, "primary")
        self.reset = button("Choose automatically", lambda: self._choose(None))
        listed = Card("Tick to remove", holder(column(self.list, self.start, self.reset)))
        details = column(self.why, self.above, self.below)
        for index in (1, 2):
            details.setStretch(index, 1)
        self._card = Card("Component", holder(details))
        parts = (listed, 24), (self._card, 76)
        self.setLayout(column(splitter("components", Qt.Orientation.Horizontal, *parts)))
        self.list.currentRowChanged.connect(self._show_component)
        self.list.itemChanged.connect(self._ticked)

    def suits(self, findings: Findings | None) -> bool:
        recording = self.document.now.recording
        is_continuous = recording is not None and not recording.header.conditions
        on_head = recording is not None and recording.layout.body == "head"
        return findings is not None and (self._has_step() or (is_continuous and on_head))

    def _has_step(self) -> bool:
        return any(spec.name == "ica" and spec.enabled for spec in self.document.now.specs)

    def _add_step(self) -> None:
        self.document.clean([*self.document.now.specs, StepSpec("ica")])

    def _ticked(self, item: QListWidgetItem) -> None:
        self.list.setCurrentItem(item)
        states = (self.list.item(row).checkState() for row in range(self.list.count()))
        self._choose([number for number, state in enumerate(states, 1) if state == _STATES[True]])

    def _choose(self, removed: list[int] | None) -> None:
        if self.found is not None and self._has_step():
            self.document.clean(with_choice(self.document.now.specs, self.found, removed))

    def refresh(self) -> None:
        now, has_step = self.document.now, self._has_step()
        recording, pipeline = now.recording, now.pipeline
        self.start.setVisible(not has_step)
        self.reset.setVisible(has_step)
        is_other_file = not (
            self.found and recording and self.found.file == str(recording.opened_as)
        )
        if not has_step or is_other_file:
            self._show((None, []), now.problem or (now.activity if has_step else _OFFER))
        if not has_step or recording is None or pipeline is None or pipeline is self._shown_for:
            return

        def work(_: object) -> tuple[Components | None, list[SensorKind]]:
            found = components_of(recording, pipeline)
            return found, sensor_kinds(found.header) if found else []

        def done(result: tuple[Components | None, list[SensorKind]]) -> None:
            self._show(result, now.problem)
            self._shown_for = pipeline

        self.request(work, done)

    def _show(self, result: tuple[Components | None, list[SensorKind]], otherwise: str) -> None:
        (self.found, self._kinds), self._shown_for = result, None
        current, place = max(0, self.list.currentRow()), self.list.verticalScrollBar().value()
        mapped = next((kind for kind in self._kinds if kind.sites), None)
        self.list.blockSignals(True)
        self.list.clear()
        for one in self.found.components if self.found else ():
            item = QListWidgetItem(component_title(one), self.list)
            item.setCheckState(_STATES[one.removed])
            item.setToolTip(explanation(one))
            if mapped and mapped.sites:
                item.setIcon(map_icon(mapped.sites.pixels(mapped.site_values(one.pattern))))
        self.list.setCurrentRow(min(current, self.list.count() - 1))
        self.list.verticalScrollBar().setValue(place)
        self.list.blockSignals(False)
        self._show_component()
        if self.found is None:
            self.above.show_panels([], otherwise)

    def _show_component(self) -> None:
        if (found := self.found) is None or self.list.currentRow() < 0:
            self._card.title.setText("Component")
            self.why.setText("")
            self.below.show_panels([])
            return
        one = found.components[self.list.currentRow()]
        self._card.title.setText(f"Component {component_title(one)}")
        self.why.setText(explanation(one))
        self.above.show_panels([*component_maps(self._kinds[:3], one), spectrum_chart(found, one)])
        self.below.show_panels([course_chart(found, one)])

    def figure(self) -> list[Panel]:
        return [*self.above.panels, *self.below.panels]
