"""The Compare tab: an earlier scan beside this one, and their difference."""

from pathlib import Path

from PySide6.QtCore import Qt, Signal

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.workers import Lane
from isofield.figures.cardiac.comparison import compare_beats, compare_maps
from isofield.figures.cardiac.tables import comparison_table
from isofield.figures.charts import Panel
from isofield.figures.descriptions import labelled
from isofield.figures.findings import Findings
from isofield.widgets.parts import Card, Line, button, column, combo, row, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.widgets.sheet import Sheet
from isofield.workflows.cardiac.comparison import TWO_PATIENTS, compare
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.review import analyse_file

_PARTS = {"r": "R", "t": "T", "qrs": "QRS integral", "st_t": "ST–T integral"}
_NOTHING = "Choose a scan to set beside this one. It is cleaned in the same way."


class ComparePage(Page):
    title = "Compare"
    file_wanted = Signal()

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self._other: HeartResult | None = None
        self._path: Path | None = None
        self._made_for: object = None
        self.part, self.name = combo(_PARTS, tip="Map"), Line(role="muted")
        self.maps, self.beats, self.table = PanelGrid(3), PanelGrid(2), Sheet("Differences")
        cards = (Card("Maps", self.maps, self.part), 55), (Card("Averages", self.beats), 45)
        left = splitter("compare-rows", Qt.Orientation.Vertical, *cards)
        parts = (left, 62), (Card("Measures", self.table), 38)
        self.earlier = combo({}, tip="This patient's earlier scans")
        self.earlier.setSizeAdjustPolicy(self.earlier.SizeAdjustPolicy.AdjustToContents)
        self.earlier.activated.connect(lambda index: self.compare_with(list(self.offered)[index]))
        self.offer({})
        choose = button("Another file…", self.file_wanted.emit)
        layout = column(
            row(self.earlier, choose, self.name, None),
            splitter("compare", Qt.Orientation.Horizontal, *parts),
        )
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.part.activated.connect(self._draw)

    def suits(self, findings: Findings | None) -> bool:
        return bool(findings and findings.cardiac and findings.responses and not findings.pregnancy)

    def offer(self, scans: dict[Path, str]) -> None:
        self.offered = scans
        self.earlier.clear()
        self.earlier.setPlaceholderText(
            "An earlier scan of this patient" if scans else "This patient has no earlier scan"
        )
        self.earlier.addItems(list(scans.values()))
        self.earlier.setEnabled(bool(scans))

    @property
    def chosen(self) -> Path | None:
        return self._path

    def compare_with(self, path: Path) -> None:
        self.earlier.setCurrentIndex(list(self.offered).index(path) if path in self.offered else -1)
        self._path, self._made_for = path, None
        self.refresh()

    def forget(self) -> None:
        self._path = self._other = None

    def refresh(self) -> None:
        path, pipeline, options = (
            self._path,
            self.document.now.pipeline,
            self.document.now.import_options,
        )
        if path is None or pipeline is None or self._made_for is pipeline:
            self._draw()
            return

        def done(other: HeartResult) -> None:
            self._other, self._made_for = other, pipeline
            self._draw()

        self._other = None
        self._draw()
        specs, plain = pipeline.specs, self.document.now.fit_options.deconvolve
        self.request(
            lambda progress: analyse_file(path, options, specs, plain, progress),
            done,
            f"Analysing {path.name}",
        )

    def _draw(self) -> None:
        findings = self.document.now.findings
        first, second = self._other, findings.heart if findings else None
        if first is None or second is None:
            self.name.setText("")
            self.maps.show_panels([], _NOTHING)
            self.beats.show_panels([])
            self.table.show_rows([], [])
            return
        name = labelled(Path(first.file).name, first.simulated)
        found = compare(first, second)
        warning = f" ⚠ {TWO_PATIENTS}" if TWO_PATIENTS in found.warnings else ""
        self.name.setText(f"First: {name}. Second: the open recording.{warning}")
        pair = compare_maps(first.cardiac, second.cardiac, self.part.currentData())
        titles = zip(("First", "Second", "Second less first"), vars(pair).values(), strict=True)
        self.maps.show_panels(
            [(title, drawing) for title, drawing in titles if drawing], "No such map."
        )
        self.beats.show_panels(compare_beats(first.cardiac, second.cardiac))
        rows = comparison_table(found)
        self.table.show_rows(["Measure", "First", "Second", "Difference"], rows, (1, 2, 3))

    def figure(self) -> list[Panel]:
        return [*self.maps.panels, *self.beats.panels]
