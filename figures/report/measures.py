"""The report's tables of measures. Each measure stands in one of them."""

from collections.abc import Sequence

from isofield.figures.cardiac.tables import measure_table, remarks_of
from isofield.figures.report.pages import INNER, LINE, MARGIN, Page
from isofield.workflows.cardiac.measures import MEASURES
from isofield.workflows.cardiac.result import HeartMeasures

_CHIEF = (
    "heart_rate",
    "pq",
    "qrs",
    "qt",
    "qtc_bazett",
    "r_map_angle",
    "t_map_angle",
    "r_t_angle",
    "st_t_turn",
    "st_t_angle",
    "st_t_distance",
    "st_t_ratio",
)
_MOST_CHIEF = 14
"""More rows leave no room for the comment."""
_VALUE_END, _RANGE, _REMARK = 58.0, 62.0, 80.0
"""The columns' places."""


def chief_measures(heart: HeartMeasures) -> list[str]:
    """Return those of page one: the usual ones, and others that are outside their range."""
    outside = [key for key, judged in heart.ranges.items() if judged.outside]
    keys = list(dict.fromkeys([*_CHIEF, *outside]))
    return keys[:_MOST_CHIEF]


def other_measures(heart: HeartMeasures) -> list[str]:
    return [key for key in MEASURES if key not in chief_measures(heart)]


def write_measures(page: Page, heart: HeartMeasures, keys: Sequence[str], width: float) -> None:
    rows = dict(zip(MEASURES, measure_table(heart), strict=True))
    page.y += LINE
    page.text(MARGIN + _VALUE_END, page.y, "Value", "muted", ha="right")
    page.text(MARGIN + _RANGE, page.y, "Range and remarks", "muted")
    chosen = [rows[key] for key in keys]
    for row, remark in zip(chosen, remarks_of(chosen), strict=True):
        page.y += LINE
        colour = "danger" if row.is_outside else "text"
        if row.is_outside:
            page.shade(MARGIN - 1, page.y - 2.9, width + 1, LINE, "danger_fill")
        page.text(MARGIN, page.y, row.label)
        page.text(MARGIN + _VALUE_END, page.y, row.value, colour, ha="right", fontweight="bold")
        page.text(MARGIN + _RANGE, page.y, row.limits, colour)
        left = _REMARK if row.limits else _RANGE
        stressed = "warning" if row.is_corrected else "muted"
        shade = colour if row.is_outside else stressed
        size = "small" if row.reason else "medium"
        page.line(MARGIN + left, page.y, remark, width - left, shade, size=size)


def write_footnotes(page: Page, heart: HeartMeasures, keys: Sequence[str]) -> None:
    windows = (
        ("st_t_turn", "ST–T map turn: the largest", heart.st_t_turn),
        ("st_t_angle", "ST–T changes: the largest within any 30 ms,", heart.st_t_dynamics),
    )
    notes = [
        f"{what} from {window.from_ms:.0f} to {window.to_ms:.0f} ms after R."
        for key, what, window in windows
        if key in keys and window.from_ms is not None
    ]
    sources: dict[str, list[str]] = {}
    for key in keys:
        if key in heart.ranges and key not in heart.withheld:
            sources.setdefault(heart.ranges[key].source, []).append(MEASURES[key].label)
    notes += [f"Range of {', '.join(labels)}: {source}." for source, labels in sources.items()]
    page.y += 1
    for line in page.wrapped(" ".join(notes), INNER, 3, size="small"):
        page.y += 3.1
        page.text(MARGIN, page.y, line, "muted", size="small")
