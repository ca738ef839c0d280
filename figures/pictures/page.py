"""An A4 page that is written from the top down, in millimetres."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from isofield.figures.pictures.canvas import COLOURS, in_its_font

WIDTH, HEIGHT, MARGIN = 210.0, 297.0, 15.0
LINE = 3.9
INNER = WIDTH - 2 * MARGIN


class Page:
    """`y` is how far down the page is filled."""

    def __init__(self) -> None:
        self.figure, self.y = Figure((WIDTH / 25.4, HEIGHT / 25.4), dpi=254), MARGIN
        self._renderer = FigureCanvasAgg(self.figure).get_renderer()

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        label = self.figure.text(x / WIDTH, 1 - y / HEIGHT, "", color=COLOURS["text"])
        label.set(**in_its_font(text), **style)

    def _width(self, text: str) -> float:
        label = Text(figure=self.figure, **in_its_font(text))
        return float(label.get_window_extent(self._renderer).width) / 10

    def wrapped(self, text: str, width: float, most: int) -> list[str]:
        """Return at most so many lines. The last ends in … if the text does not fit."""
        lines, rest = list[str](), " ".join(text.split())[: 200 * most]
        while rest and len(lines) < most:
            fits, too_long = (len(rest), 0) if self._width(rest) <= width else (1, len(rest))
            while too_long - fits > 1:
                middle = (fits + too_long) // 2
                short = self._width(rest[:middle] + "…") <= width
                fits, too_long = (middle, too_long) if short else (fits, middle)
            if too_long and " " in rest[fits // 2 : fits + 1]:
                fits = rest.rindex(" ", 0, fits + 1)
            lines.append(rest[:fits])
            rest = rest[fits:].lstrip()
        return [*lines[:-1], lines[-1] + "…"] if rest and lines else lines

    def rule(self, y: float, x: float = MARGIN, width: float = INNER) -> None:
        ends = [x / WIDTH, (x + width) / WIDTH], [1 - y / HEIGHT] * 2
        self.figure.add_artist(Line2D(*ends, color=COLOURS["line"], linewidth=0.6))

    def heading(self, text: str) -> None:
        self.text(MARGIN, self.y + 6, text, fontweight="bold", fontsize=9.5)
        self.rule(self.y + 7.6)
        self.y += 8.5

    def rows(self, rows: Sequence[tuple[str, str]], x: float, width: float, most: int = 3) -> float:
        """Write labelled values from `y` down, and return where they end."""
        y = self.y
        for label, value in rows:
            self.text(x, y + LINE, label, color=COLOURS["muted"])
            for line in self.wrapped(value, width - 21, most) or [""]:
                y += LINE
                self.text(x + 21, y, line)
        return y

    def paragraphs(self, texts: Sequence[str], bottom: float) -> None:
        """Write as much as fits above `bottom`, and say how much did not."""
        for index, text in enumerate(texts):
            lines = self.wrapped(text, INNER, 4)
            if self.y + LINE * (len(lines) + (index < len(texts) - 1)) > bottom:
                self.y += LINE
                self.text(
                    MARGIN, self.y, f"{len(texts) - index} more; `isofield analyse` lists all."
                )
                return
            for line in lines:
                self.y += LINE
                self.text(MARGIN, self.y, line)

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        box = (x / WIDTH, 1 - (y + height) / HEIGHT, width / WIDTH, height / HEIGHT)
        return self.figure.add_axes(box)
