"""The menu bar, and with it the keyboard shortcuts."""

from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QMessageBox

from isofield import resources

if TYPE_CHECKING:
    from isofield.app.window.main import MainWindow

_KEYS = """\
Ctrl+1, 2, 3\tStart, Record, Review
F5\tStart or stop the device
Ctrl+R\tStart or stop recording
M, 1 to 9\tSet a marker while recording
+, −\tLarger or smaller traces
←, →\tScroll the traces, or move the time cursor
Page Up, Down\tTurn a page of traces
↑, ↓\tOther channels"""


def build_menus(window: "MainWindow") -> None:
    bar, files, review = window.menuBar(), window.files, window.review
    menu = bar.addMenu("&File")
    menu.addAction("&Open…", "Ctrl+O", files.choose_and_open)
    on_file = [
        menu.addAction("&Import options…", "Ctrl+I", files.change_import_options),
        menu.addAction("&Save in the Isofield format…", "Ctrl+S", files.save_copy),
    ]
    on_cleaned = menu.addAction("Save &cleaned…", "Ctrl+Shift+S", files.save_cleaned)
    on_result = menu.addAction("Save a &picture…", "Ctrl+P", files.save_picture)
    menu.addSeparator()
    menu.addAction("&Quit", "Ctrl+Q", window.close)

    bar.addMenu(window.browser.menu)
    menu = bar.addMenu("&Record")
    menu.addAction("Start or stop the &device", "F5", window.record.toggle_device)
    menu.addAction("Start or stop &recording", "Ctrl+R", window.record.toggle_recording)

    menu = bar.addMenu("&Analysis")
    menu.addAction("&Cleaning…", "Ctrl+L", window.show_pipeline_panel)
    on_file += [
        menu.addAction("Load the array's p&lacement…", files.load_placement),
        menu.addAction("Load a &noise covariance…", files.load_noise),
        menu.addAction("Head &sphere…", files.ask_sphere),
    ]

    menu = bar.addMenu("&View")
    for index in range(window.tabs.count()):
        menu.addAction(
            window.tabs.tabText(index),
            f"Ctrl+{index + 1}",
            partial(window.tabs.setCurrentIndex, index),
        )
    menu.addSeparator()
    menu.addAction(
        "Show or hide the &sessions",
        "Ctrl+B",
        lambda: window.browser.setVisible(window.browser.isHidden()),
    )
    dark = menu.addAction("&Dark theme")
    dark.setShortcut("Ctrl+D")
    dark.toggled.connect(lambda on: window.set_theme("dark" if on else "light"))
    dark.setCheckable(True)
    dark.setChecked(window.theme == "dark")

    about = "It measures and displays. It gives no diagnosis, and is no certified medical device."
    menu = bar.addMenu("&Help")
    menu.addAction("&Keys", "F1", lambda: QMessageBox.information(window, "Keys", _KEYS))
    menu.addAction(
        "&About",
        lambda: QMessageBox.about(window, "Isofield", f"Isofield {resources.version()}\n\n{about}"),
    )

    def enable() -> None:
        for action in on_file:
            action.setEnabled(review.recording is not None)
        on_cleaned.setEnabled(review.pipeline is not None)
        on_result.setEnabled(review.findings is not None)

    review.changed.connect(enable)
    enable()
