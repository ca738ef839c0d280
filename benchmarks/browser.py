"""Time the session browser with 10,000 recordings in 2,500 sessions."""

import shutil
import time
from collections.abc import Callable

from harness import run_for, scratch_home, shown_window
from PySide6.QtWidgets import QApplication

from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.recordings.library.index import Index
from isofield.recordings.library.library import Library
from isofield.recordings.subjects.session import Subject

SESSIONS, SCANS = 2500, 4


def timed(title: str, action: Callable[[], object]) -> None:
    began = time.perf_counter()
    action()
    if QApplication.instance():
        QApplication.processEvents()
    print(f"  {title:<44}{1e3 * (time.perf_counter() - began):8.0f} ms")


def main() -> None:
    with scratch_home() as home:
        library = Library()
        simulate_file(home / "model.h5", SimulatorSettings("hex7"), 0.1)
        for number in range(SESSIONS):
            folder = library.folder(library.create(Subject(f"Subject {number}")).id)
            for scan in range(SCANS):
                shutil.copy(home / "model.h5", folder / f"scan-{scan}.h5")
        time.sleep(2)
        print(f"{SESSIONS * SCANS} recordings in {SESSIONS} sessions")
        timed("rebuild a deleted index (in the background)", Index(library).refresh)
        timed("check for changes (in the background)", Index(library).refresh)
        with shown_window() as window:
            run_for(1)
            browser = window.browser
            timed("list the sessions", browser._list)
            timed("search for one subject", lambda: browser.search.setText("subject 1234"))
            timed("open its session", lambda: browser.tree.topLevelItem(0).setExpanded(True))
            timed("clear the search", browser.search.clear)
            timed("scroll to the next page", browser.tree.scrollToBottom)


if __name__ == "__main__":
    main()
