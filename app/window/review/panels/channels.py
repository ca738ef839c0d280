"""Choose the channels in view, by group or on the array's picture."""

import numpy as np
from PySide6.QtWidgets import QWidget

from isofield.app.window.review.document import Document
from isofield.app.window.review.panels.marking import Marking
from isofield.app.window.review.panels.traces import TracesPanel
from isofield.processing.errors import name_some
from isofield.processing.sensors.groups import channel_groups
from isofield.processing.types import Array
from isofield.widgets.parts import Card, Line, button, column, combo, holder, row
from isofield.widgets.traces.picker import ChannelPicker

_HINT = "Click or drag to choose; Ctrl adds."


class ChannelsPanel(QWidget):
    def __init__(self, document: Document, browser: TracesPanel, marking: Marking) -> None:
        super().__init__()
        self._document, self._browser, self._groups = document, browser, dict[str, Array]()
        self.group, self.picture = combo({}, tip="Group of channels", chars=10), ChannelPicker()
        self.group.setPlaceholderText("chosen")
        self._chosen = Line(role="muted")
        self.bad = button("Mark bad", lambda: marking.set_bad(browser.rows, True))
        self.good = button("Mark good", lambda: marking.set_bad(browser.rows, False))
        body = column(self.picture, self._chosen, row(self.bad, self.good))
        body.setStretch(0, 1)
        self.setLayout(column(Card("Channels", holder(body), self.group)))
        self.group.activated.connect(lambda: browser.choose(self._groups[self.group.currentData()]))
        self.picture.picked.connect(browser.choose)
        browser.rows_changed.connect(lambda: self.refresh() if self.isVisible() else None)

    def refresh(self) -> None:
        recording = self._document.now.recording
        pipeline = self._document.now.pipeline
        rows = self._browser.rows
        self.setEnabled(recording is not None)
        self.group.clear()
        if recording is None or not len(rows) or rows.max() >= len(recording.channels):
            self.picture.show_nothing("No recording is open.")
            self._chosen.setText("")
            return
        layout = pipeline.layout if pipeline else recording.layout
        self._groups = channel_groups(layout)
        for name, members in self._groups.items():
            self.group.addItem(f"{name} ({len(members)})", name)
        same = (np.array_equal(members, rows) for members in self._groups.values())
        self.group.setCurrentIndex(next((index for index, found in enumerate(same) if found), -1))
        self.picture.show_layout(layout, rows)
        some, chosen = len(rows) < len(layout.channels), [recording.channels[row] for row in rows]
        self._chosen.setText(name_some((channel.name for channel in chosen), 3) if some else _HINT)
        self.bad.setEnabled(some and not all(channel.bad for channel in chosen))
        self.good.setEnabled(some and any(channel.bad for channel in chosen))
