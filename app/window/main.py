"""The main window: sessions on the left, and a workspace for each task."""

from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QByteArray, QEvent, QSettings, QSize, Qt, QUrl
from PySide6.QtGui import QCloseEvent, QDesktopServices, QDragEnterEvent, QDropEvent, QIcon
from PySide6.QtWidgets import QMainWindow, QSplitter, QStackedWidget, QTabBar, QWidget

from isofield import resources
from isofield.app.window.memory import Collector, share_one_heap
from isofield.app.window.menus import build_menus
from isofield.app.window.notices import JobBar, Notice
from isofield.app.window.patient import OnePatient
from isofield.app.window.pipeline_panel import PipelinePanel
from isofield.app.window.record.workspace import RecordWorkspace
from isofield.app.window.recovery import Recovery
from isofield.app.window.review.choices import Choices
from isofield.app.window.review.files import Files
from isofield.app.window.review.outputs import Outputs
from isofield.app.window.review.workspace import ReviewWorkspace
from isofield.app.window.sessions.browser import SessionBrowser
from isofield.app.window.sessions.housekeeping import Housekeeping
from isofield.devices.setup import Setup
from isofield.figures.text import clock, sentence
from isofield.recordings.disk.home import home, private_folder
from isofield.recordings.library.library import Library
from isofield.recordings.native.recovery import Saved
from isofield.recordings.saved.pipelines import presets
from isofield.widgets.dialogs import confirm
from isofield.widgets.parts import column, holder, row, splitter
from isofield.widgets.theme import THEMES, apply_theme, choose_font
from isofield.widgets.welcome import Welcome

if TYPE_CHECKING:
    from isofield.app.window.calibrate.workspace import CalibrateWorkspace


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self._settings = QSettings(
            str(private_folder(home()) / "window.ini"), QSettings.Format.IniFormat
        )
        share_one_heap()
        choose_font()
        self.setWindowTitle("Isofield")
        self.setWindowIcon(QIcon(str(resources.FOLDER / "icons" / "isofield.svg")))
        self.setAcceptDrops(True)
        self._may_close = self._closed = False

        library = Library()
        self.browser, self.welcome, self.notice = SessionBrowser(library), Welcome(), Notice()
        self.housekeeping = Housekeeping(self.browser)
        self.record, self.review = (
            RecordWorkspace(self.browser.new_scan, self.browser.folder),
            ReviewWorkspace(),
        )
        self.patient = OnePatient(self.browser, self.record, self.review)
        self.files = Files(self, self.review)
        self.recovery = Recovery(self, library, self.record.saving)
        self.outputs = Outputs(self.files, self.review)
        self.choices = Choices(self, self.review, self.files)
        self._panels: dict[QWidget, PipelinePanel] = {}
        self._calibrate: CalibrateWorkspace | None = None
        document = self.review.document
        lanes = [
            self.record.saving,
            self.files.lane,
            self.files.saving,
            document.analysis,
            self.review.lane,
            self.outputs.batch,
        ]
        self.jobs = JobBar(
            [*lanes, document.saver.lane, self.browser.lane, self.record.device.lane]
        )
        self._list_presets()
        self._lay_out()
        self._connect()
        # Last, since Qt would work through the style sheet again at each step of the layout.
        self.set_theme(str(self._settings.value("theme", "light")))
        build_menus(self, self)
        self._restore_layout()
        self._collector = Collector(self, lambda: self.record.stream is not None)
        self.browser.show_all()
        self.recovery.look()

    def _lay_out(self) -> None:
        self.tabs, self.pages = QTabBar(), QStackedWidget()
        self.tabs.setObjectName("workspaces")
        self.tabs.setDrawBase(False)
        for title, page in (
            ("Start", self.welcome),
            ("Record", self.record),
            ("Review", self.review),
        ):
            self.tabs.addTab(title)
            self.pages.addWidget(page)
        self.tabs.addTab("Calibrate")
        self.tabs.currentChanged.connect(self._turn_to)
        top = row(self.tabs, self.patient.banner, None, self.jobs)
        notices = column(self.recovery.notice, self.notice)
        for strip in (top, notices):
            strip.setContentsMargins(6, 0, 6, 0)
        right = column(top, notices, self.pages)
        right.setSpacing(2)
        right.setStretch(2, 1)
        sides = splitter(
            "sides", Qt.Orientation.Horizontal, (self.browser, 15), (holder(right), 85)
        )
        self.setCentralWidget(sides)

    def _connect(self) -> None:
        for source in (
            self.browser,
            self.record,
            self.files,
            self.review.response.lane,
            self.review.browser.survey,
            self.review.lane,
            self.review.document,
        ):
            source.failed.connect(self.notice.complain)
        for choice in (self.record.views.cleaning, self.review.cleaning):
            choice.panel_requested.connect(self.show_pipeline_panel)
        self.review.document.merged.connect(lambda text: self.notice.tell(text, "info"))
        self.files.verified.connect(self.notice.tell)
        self.files.saved.connect(self._announce_file)
        self.files.opened.connect(lambda: self.show_page(self.review))
        self.files.opened.connect(self.notice.hide)
        self.files.simulation_wanted.connect(self._simulate)
        self.welcome.chosen.connect(self._begin)
        self.housekeeping.done.connect(self.notice.tell)
        self.housekeeping.deleted.connect(
            lambda text: self.notice.tell(text, "info", ("Undo", self.housekeeping.undo_delete))
        )
        self.browser.open_requested.connect(self.files.open)
        self.browser.releasing.connect(self.review.release)
        self.browser.session_made.connect(lambda: self.show_page(self.record))
        self.browser.is_recording = lambda: self.record.is_recording
        self.record.saved.connect(self._announce)
        self.record.unsaved.connect(self.recovery.look)
        self.record.recording_changed.connect(self._show_recording)
        self.recovery.recovered.connect(lambda saved: self._announce(saved, ""))

    @property
    def calibrate(self) -> "CalibrateWorkspace":
        """It is built when first wanted, so that the window opens soon."""
        if self._calibrate is None:
            from isofield.app.window.calibrate.workspace import CalibrateWorkspace

            self._calibrate = CalibrateWorkspace(self.record, self.files)
            self._calibrate.design.simulation_wanted.connect(self._simulate)
            self.jobs.lanes.insert(1, self._calibrate.station.lane)
            self.pages.addWidget(self._calibrate)
            self._restore_splitters(self._calibrate)
        return self._calibrate

    def _turn_to(self, index: int) -> None:
        self.pages.setCurrentWidget(self.pages.widget(index) or self.calibrate)
        self.patient.set_reviewing(self.pages.currentWidget() is self.review)

    def show_page(self, page: QWidget) -> None:
        self.tabs.setCurrentIndex(self.pages.indexOf(page))

    def _list_presets(self) -> None:
        for choice in (self.record.views.cleaning, self.review.cleaning):
            choice.set_presets(presets())

    def show_pipeline_panel(self) -> PipelinePanel:
        live = self.pages.currentWidget() is self.record
        page = self.record if live else self.review
        if page not in self._panels:
            choice = self.record.views.cleaning if live else self.review.cleaning
            self._panels[page] = PipelinePanel(self, choice, page.cleaned)
            self._panels[page].preset_saved.connect(self._list_presets)
        self._panels[page].show()
        self._panels[page].raise_()
        return self._panels[page]

    def set_theme(self, name: str) -> None:
        self.theme = name if name in THEMES else "light"
        apply_theme(self.theme)

    def _begin(self, choice: str) -> None:
        if choice == "patient":
            self.browser.new_session()
            return
        if choice == "open":
            self.files.choose_and_open()
            return
        self.show_page(self.record)
        if self.record.stream is None and choice == "simulator":
            self.record.device.use(Setup("sim"))
            self.record.start_device()
        elif self.record.stream is None:
            self.record.device.choice.showPopup()

    def _simulate(self, geometry: Path) -> None:
        if self.record.is_recording or self.calibrate.station.is_busy:
            self.notice.complain("the device is in use; try again when it is free")
            return
        self.record.lend_device()
        self.record.device.use(Setup("sim", {"array": str(geometry)}))
        self.record.take_device_back(restart=True)
        self.show_page(self.record)

    def save_picture(self) -> None:
        if self.pages.currentWidget() is self._calibrate:
            self.outputs.save_figure(*self.calibrate.figure(), named=False)
        else:
            self.outputs.save_picture()

    def _show_recording(self, recording: bool) -> None:
        self.tabs.setTabText(
            self.pages.indexOf(self.record), "● Recording" if recording else "Record"
        )
        if recording:
            self.notice.hide()

    def _announce_file(self, path: Path, warnings: list[str]) -> None:
        def show() -> None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.absolute())))

        viewable = path.suffix.lower() in (".pdf", ".png", ".svg", ".gif", ".csv")
        actions = [("Open it", show)] if viewable else []
        text = " ".join([f"Saved {path}.", *map(sentence, warnings)])
        self.notice.tell(text, "warning" if warnings else "good", *actions)

    def _announce(self, saved: Saved, problem: str) -> None:
        self.browser.refresh()
        header = saved.header
        length = clock(header.samples / header.layout.sampling_rate_hz)
        text = f"Saved {saved.path.name}, {length} long."
        text += f" Gaps: {len(header.gaps)}." if header.gaps else ""
        text += f" It stopped early: {problem}." if problem else ""
        role = "danger" if problem else "warning" if header.gaps else "good"
        self.notice.tell(text, role, ("Review it", lambda: self.files.open(saved.path)))

    def _restore_splitters(self, within: QWidget) -> None:
        for part in within.findChildren(QSplitter):
            if isinstance(state := self._settings.value(part.objectName()), QByteArray):
                part.restoreState(state)

    def _restore_layout(self) -> None:
        self.resize(QSize(1500, 900).boundedTo(self.screen().availableSize()))
        if isinstance(state := self._settings.value("geometry"), QByteArray):
            self.restoreGeometry(state)
        self._restore_splitters(self)
        self.files.folder = str(self._settings.value("folder", ""))

    def changeEvent(self, event: QEvent) -> None:
        activated = event.type() == QEvent.Type.ActivationChange and self.isActiveWindow()
        if activated and not self._closed and not self.browser.lane.is_busy:
            self.browser.refresh()  # another copy, or the command line, may have added sessions
        super().changeEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if len(paths) == 1:
            self.files.open(paths[0])
        elif paths:
            self.outputs.offer_table(paths)

    def close_without_asking(self) -> None:
        self._may_close = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        unwritten = [title for lane in self.jobs.lanes for title in lane.unwritten()]
        if self.record.is_recording and not self._may_close:
            event.ignore()
            question = "A scan is being recorded. Stop it and quit?"
            detail = "What was recorded is saved."
            confirm(
                self, question, detail, "Save and quit", self.close_without_asking, "Keep recording"
            )
        elif unwritten and not self._may_close:
            event.ignore()
            question = f"Not finished yet: {'; '.join(unwritten)}. Quit anyway?"
            detail = "If you quit now, that is not written."
            confirm(self, question, detail, "Quit without it", self.close_without_asking, "Wait")
        elif not self._closed:
            self._closed = True
            for part in self.findChildren(QSplitter):
                self._settings.setValue(part.objectName(), part.saveState())
            self._settings.setValue("geometry", self.saveGeometry())
            self._settings.setValue("theme", self.theme)
            self._settings.setValue("folder", self.files.folder)
            self._settings.sync()
            self.jobs.timer.stop()
            for panel in self._panels.values():
                panel.shut_down()
            if self._calibrate is not None:
                self._calibrate.shut_down()
            self.record.shut_down()
            for lane in (self.files.lane, self.files.saving, self.outputs.batch, self.browser.lane):
                lane.close()
            self.review.shut_down()
            self._collector.close()
