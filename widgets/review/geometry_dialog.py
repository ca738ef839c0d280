"""Show an array that is known only by its geometry table."""

from collections import Counter

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from isofield.processing.sensors.layout import Layout
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.parts import button, label, row
from isofield.widgets.traces.picker import ChannelPicker


class GeometryDialog(FormDialog):
    simulation_wanted = Signal()

    def __init__(self, parent: QWidget, name: str, layout: Layout) -> None:
        kinds = ", ".join(
            f"{n} {kind}" for kind, n in Counter(c.kind for c in layout.channels).items()
        )
        placed = sum(channel.sensor is not None for channel in layout.channels)
        self.summary = label(
            f"This is a geometry, with no samples: a {layout.body} array of {kinds}, {placed} "
            "with a position.",
            wrap=True,
        )
        self.picture = ChannelPicker()
        simulate = button("Simulate this array", self._simulate)
        super().__init__(
            parent,
            name,
            "Open a recording with it…",
            self.summary,
            self.picture,
            row(simulate, None),
        )
        self.picture.show_layout(layout, np.arange(len(layout.channels)))
        self.picture.setMinimumSize(460, 360)

    def _simulate(self) -> None:
        self.simulation_wanted.emit()
        self.reject()
