"""What Review shows of a recording's averages."""

from dataclasses import dataclass, replace

import numpy as np

from isofield.figures.cardiac.tables import beat_rows, other_warnings
from isofield.figures.cardiac.views import beat_views
from isofield.figures.responses.views import ResponseView, evoked_view
from isofield.processing.types import Array
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.cardiac.tracking import Measured
from isofield.workflows.review import Reviewed


@dataclass(frozen=True, eq=False)
class Findings:
    """`heart` is there for a heart, as `analyse` gives it."""

    responses: list[ResponseView]
    warnings: list[str]
    heart: HeartResult | None = None

    @classmethod
    def of(cls, reviewed: Reviewed) -> "Findings":
        if reviewed.heart is not None:
            heart = reviewed.heart
            rows, beside_dashes = beat_rows(heart, heart.withheld), set(heart.warnings)
            beside_dashes -= set(other_warnings(heart))
            return cls(
                [replace(view, rows=rows) for view in beat_views(heart.cardiac)],
                [text for text in reviewed.warnings if text not in beside_dashes],
                heart,
            )
        views = [evoked_view(one, reviewed.layout, model) for one, model in reviewed.evoked]
        return cls(views, reviewed.warnings)

    @property
    def cardiac(self) -> Measured | None:
        return self.heart.cardiac if self.heart else None

    @property
    def beat_times_s(self) -> Array:
        return np.sort(self.cardiac.analysis.times_s) if self.cardiac else np.empty(0)
