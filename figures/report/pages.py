"""A4 pages that are written from the top down, in millimetres."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from isofield.figures.maps import MapDrawing
from isofield.figures.pictures.canvas import COLOURS, draw_map, in_its_font

WIDTH, HEIGHT, MARGIN = 210.0, 297.0, 15.0
LINE = 3.9
INNER = WIDTH - 2 * MARGIN
BOTTOM = HEIGHT - MARGIN - 5
"""The footer stands below this."""
HEADING = 8.5
MAP_WIDTH, MAP_HEIGHT = 56.0, 58.0
MAP_KEY = "Maps from the front. Black arrows: pseudo-current. Green arrow: dipole."
_MOST_ON_A_LINE = 200
"""More letters than fit the page's width, however narrow they are."""


class Page:
    """`y` is how far down the page is filled."""

    def __init__(self) -> None:
        self.figure, self.y = Figure((WIDTH / 25.4, HEIGHT / 25.4), dpi=254), MARGIN
        self._renderer = FigureCanvasAgg(self.figure).get_renderer()

    def text(self, x: float, y: float, text: str, colour: str = "text", **style: Any) -> None:
        label = self.figure.text(x / WIDTH, 1 - y / HEIGHT, "", color=COLOURS[colour])
        label.set(**in_its_font(text), **style)

    def width(self, text: str, **style: Any) -> float:
        label = Text(figure=self.figure, **in_its_font(text), **style)
        return float(label.get_window_extent(self._renderer).width) / 10

    def _fitting(self, text: str, width: float, style: dict[str, Any]) -> int:
        """Return how many letters go on one line, ending at a space where there is one."""
        if len(text) <= _MOST_ON_A_LINE and self.width(text, **style) <= width:
            return len(text)
        fits, too_long = 1, min(len(text), _MOST_ON_A_LINE)
        while too_long - fits > 1:
            middle = (fits + too_long) // 2
            short = self.width(text[:middle] + "…", **style) <= width
            fits, too_long = (middle, too_long) if short else (fits, middle)
        return text.rindex(" ", 0, fits + 1) if " " in text[fits // 2 : fits + 1] else fits

    def wrapped(self, text: str, width: float, most: int | None = None, **style: Any) -> list[str]:
        """Return at most so many lines. The last ends in … if the text does not fit."""
        lines, rest = list[str](), " ".join(text.split())
        while rest and len(lines) != most:
            fits = self._fitting(rest, width, style)
            lines.append(rest[:fits])
            rest = rest[fits:].lstrip()
        return [*lines[:-1], lines[-1] + "…"] if rest and lines else lines

    def line(self, x: float, y: float, text: str, width: float, *colour: str, **style: Any) -> None:
        """Write as much of a text as fits one line."""
        self.text(x, y, "".join(self.wrapped(text, width, 1, **style)), *colour, **style)

    def rule(self, y: float, x: float = MARGIN, width: float = INNER, colour: str = "line") -> None:
        ends = [x / WIDTH, (x + width) / WIDTH], [1 - y / HEIGHT] * 2
        self.figure.add_artist(Line2D(*ends, color=COLOURS[colour], linewidth=0.6))

    def shade(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        corner, size = (x / WIDTH, 1 - (y + height) / HEIGHT), (width / WIDTH, height / HEIGHT)
        self.figure.add_artist(Rectangle(corner, *size, color=COLOURS[colour], lw=0, zorder=-1))

    def heading(self, text: str, aside: str = "") -> None:
        style: dict[str, Any] = {"fontweight": "bold", "fontsize": 9.5}
        self.text(MARGIN, self.y + 6, text, **style)
        room = INNER - self.width(text, **style) - 5
        self.line(WIDTH - MARGIN, self.y + 6, aside, room, "muted", ha="right")
        self.rule(self.y + 7.6)
        self.y += HEADING

    def rows(self, rows: Sequence[tuple[str, str]], x: float, width: float, most: int = 2) -> float:
        """Write labelled values from `y` down, and return where they end."""
        y, indent = self.y, max(self.width(label) for label, _ in rows) + 3
        for label, value in rows:
            self.text(x, y + LINE, label, "muted")
            for line in self.wrapped(value, width - indent, most) or [""]:
                y += LINE
                self.text(x + indent, y, line)
        return y

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        box = (x / WIDTH, 1 - (y + height) / HEIGHT, width / WIDTH, height / HEIGHT)
        return self.figure.add_axes(box)

    def maps(self, maps: Mapping[str, MapDrawing], left: float = MARGIN) -> None:
        """Draw a row of maps under their titles."""
        for index, (title, drawing) in enumerate(maps.items()):
            axes = self.axes(left + 3.5 + MAP_WIDTH * index, self.y + 6, MAP_WIDTH - 6, 39)
            draw_map(axes, drawing, title, compact=True)
        self.y += MAP_HEIGHT


class Pages(list[Page]):
    """As many pages as it takes."""

    def with_room(self, height: float) -> Page:
        if not self or self[-1].y + height > BOTTOM:
            self.append(Page())
        return self[-1]

    def section(self, title: str, height: float, aside: str = "") -> Page:
        """Write a heading where `height` fits under it, and return that page."""
        page = self.with_room(HEADING + height)
        page.heading(title, aside)
        return page

    def paragraphs(self, texts: Sequence[str], colour: str = "text") -> None:
        for text in texts:
            for line in self[-1].wrapped(text, INNER) or [""]:
                page = self.with_room(LINE)
                page.y += LINE
                page.text(MARGIN, page.y, line, colour)
