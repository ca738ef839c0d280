"""What the reader of a result should know, a line for each."""

from collections.abc import Sequence

from isofield.widgets.parts import Banner, button

_SHOWN_AT_FIRST = 2
"""More lines would take the room of the plots."""


class Notes(Banner):
    def __init__(self) -> None:
        self.more = button("", self._toggle)
        super().__init__(self.more)
        self._notes: Sequence[str] = ()
        self._role, self._is_open = "warning", False

    def show_notes(self, notes: Sequence[str], role: str = "warning") -> None:
        self._is_open &= notes == self._notes
        self._notes, self._role = notes, role
        hidden = len(notes) - _SHOWN_AT_FIRST
        self.more.setVisible(hidden > 0)
        self.more.setText("Fewer" if self._is_open else f"{hidden} more")
        self.say("\n".join(notes if self._is_open else notes[:_SHOWN_AT_FIRST]), role)

    def _toggle(self) -> None:
        self._is_open = not self._is_open
        self.show_notes(self._notes, self._role)
