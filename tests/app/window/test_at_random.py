"""Whatever a user does, in whatever order: no exception, no thread left and no recording lost."""

import os
import random

import numpy as np
import pytest
from PySide6.QtWidgets import QComboBox, QDialog

from isofield.devices.setup import Setup
from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.recordings import open_recording

SEEDS = range(int(os.environ.get("ISOFIELD_SEEDS", "1")))


class User:
    def __init__(self, window, files, seed):
        self.window, self.files, self.random = window, files, random.Random(seed)
        self.record, self.review = window.record, window.review

    def device(self):
        if self.record.stream is None:
            array = self.random.choice(["chest36", "hex7", "single"])
            self.record.device.use(Setup("sim", {"array": array, "rate": 500}))
        self.record.toggle_device()

    def recording(self):
        self.record.toggle_recording() if self.record.stream else self.device()

    def open(self):
        self.window.files.open(self.random.choice(self.files))

    def close_file(self):
        self.review.show_recording(None)

    def turn(self):
        tabs = self.random.choice([self.window.tabs, self.review.tabs, self.review.tabs])
        tabs.setCurrentIndex(
            self.random.choice([n for n in range(tabs.count()) if tabs.isTabVisible(n)])
        )

    def setting(self):
        page = self.random.choice([self.record.views, self.review])
        box = self.random.choice(
            [b for b in page.findChildren(QComboBox) if b.count() and b.isEnabled()]
        )
        box.setCurrentIndex(index := self.random.randrange(box.count()))
        box.activated.emit(index)

    def edit(self):
        document = self.review.document
        if document.now.recording is not None:
            self.review.browser.ruler.select((1, 1 + self.random.random()))
            marking = self.review.marking
            self.random.choice(
                [marking.spoil_span, lambda: marking.set_bad([0], True), document.undo]
            )()

    def look(self):
        window = self.window
        self.random.choice(
            [
                lambda: window.set_theme(self.random.choice(["light", "dark"])),
                lambda: window.resize(
                    self.random.randint(1200, 1900), self.random.randint(600, 1000)
                ),
                lambda: self.review.browser.scroll_by(self.random.uniform(-2, 2)),
                window.show_pipeline_panel,
                window.jobs.cancel.click,
                lambda: [asking.reject() for asking in window.findChildren(QDialog)],
            ]
        )()

    def act(self):
        acts = {self.device: 1, self.recording: 4, self.open: 2, self.close_file: 0.5}
        acts |= {self.turn: 4, self.setting: 4, self.edit: 2, self.look: 3}
        self.random.choices(list(acts), list(acts.values()))[0]()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.extended
def test_random_use_loses_nothing(open_window, qtbot, tmp_path, home, capfd, seed):
    files = {
        tmp_path / "heart.h5": "chest36",
        tmp_path / "coils.h5": "hex7",
        tmp_path / "head.h5": "opm192",
    }
    samples = {}
    for path, array in files.items():
        simulate_file(path, SimulatorSettings(array, rate=250), 8)
        with open_recording(path) as stored:
            samples[path] = stored.read()
    recorders = {}
    for visit in range(2):
        user = User(open_window(), [*files, tmp_path / "absent.h5"], f"{seed} {visit}")
        for _ in range(60):
            user.act()
            qtbot.wait(user.random.choice([0, 5, 30, 200]))
            if user.record.stream and (recorder := user.record.stream.acquisition.recorder):
                recorders[recorder.plan.output] = recorder.seconds
        user.window.close_without_asking()
    assert "Traceback" not in capfd.readouterr().err
    assert any(recorders.values()) and not list(home.rglob("*.journal"))
    for path, seconds in recorders.items():
        if seconds:
            with open_recording(path) as scan:
                assert scan.duration_s >= seconds and not scan.gaps
    for path, before in samples.items():
        with open_recording(path) as stored:
            np.testing.assert_array_equal(stored.read(), before)
