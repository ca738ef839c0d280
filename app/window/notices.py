"""How the window speaks: a strip for results and errors, and a bar for running jobs."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QProgressBar, QToolButton, QWidget

from isofield.app.window.workers import Lane
from isofield.figures.text import sentence
from isofield.widgets.parts import Banner, Line, button, row

_POLL_MS = 100


class Notice(Banner):
    """One message, with up to two things to do about it. It stays until closed or replaced."""

    def __init__(self) -> None:
        self._actions: list[Callable[[], object]] = []
        self.buttons = [button("", lambda: self._act(0)), button("", lambda: self._act(1))]
        close = QToolButton()
        close.setText("✕")
        close.setToolTip("Close this message")
        close.setAutoRaise(True)
        super().__init__(*self.buttons, close)
        close.clicked.connect(self.hide)

    def tell(
        self, text: str, role: str = "good", *actions: tuple[str, Callable[[], object]]
    ) -> None:
        self._actions = [action for _, action in actions]
        for index, widget in enumerate(self.buttons):
            widget.setVisible(index < len(actions))
            widget.setText(actions[index][0] if index < len(actions) else "")
        self.say(text, role)

    def complain(self, text: str) -> None:
        self.tell(sentence(text), "danger")

    def _act(self, index: int) -> None:
        self.hide()
        self._actions[index]()


class JobBar(QWidget):
    """Shows the first of the lanes' running jobs, and cancels it on request."""

    def __init__(self, lanes: Sequence[Lane]) -> None:
        super().__init__()
        self.lanes = list(lanes)
        self._shown: Lane | None = None
        self._title, self._bar = Line(role="muted"), QProgressBar()
        self._bar.setFixedSize(140, self.fontMetrics().height())
        self._bar.setTextVisible(False)
        self.cancel = button("Cancel", self._cancel)
        self.setLayout(row(self._title, self._bar, self.cancel))
        self.hide()
        self.timer = QTimer(self)
        self.timer.timeout.connect(self._poll)
        self.timer.start(_POLL_MS)

    def _poll(self) -> None:
        running = ((lane, activity) for lane in self.lanes if (activity := lane.activity()))
        self._shown, (title, share) = next(running, (None, ("", None)))
        self.setVisible(self._shown is not None)
        if self._shown is not None:
            self._title.setText(title)
            self._bar.setRange(0, 0 if share is None else 100)
            self._bar.setValue(round(100 * (share or 0)))
            self.cancel.setVisible(self._shown.cancellable)

    def _cancel(self) -> None:
        if self._shown is not None and self._shown.cancellable:
            self._shown.cancel()
            self._shown.cancelled.emit()
