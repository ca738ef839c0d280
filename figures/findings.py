"""What Review shows of a recording's averages."""

from dataclasses import dataclass, replace

import numpy as np

from isofield.figures.cardiac.tables import beat_rows, other_warnings
from isofield.figures.cardiac.views import beat_views
from isofield.figures.responses.kinds import SensorKind, sensor_kinds
from isofield.figures.responses.views import ResponseView, evoked_view
from isofield.processing.responses.evoked import Evoked
from isofield.processing.types import Array
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.cardiac.tracking import Measured
from isofield.workflows.evoked.averaging import Averages
from isofield.workflows.evoked.model import Prepared
from isofield.workflows.review import Reviewed


@dataclass(frozen=True, eq=False)
class Findings:
    """`heart` is there for a heart, as `analyse` gives it."""

    responses: list[ResponseView]
    warnings: list[str]
    heart: HeartResult | None = None
    averages: Averages | None = None
    """For evoked responses, as `average` gives them; and the rest, one for each of `responses`."""
    evoked: tuple[Evoked, ...] = ()
    models: tuple[Prepared | None, ...] = ()
    kinds: tuple[SensorKind, ...] = ()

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
        if reviewed.averages is None:
            return cls(views, reviewed.warnings)
        evoked = tuple(model.evoked if model else one for one, model in reviewed.evoked)
        models = tuple(model for _, model in reviewed.evoked)
        kinds = tuple(sensor_kinds(reviewed.averages.header, views[0].layout))
        return cls(views, reviewed.warnings, None, reviewed.averages, evoked, models, kinds)

    @property
    def cardiac(self) -> Measured | None:
        return self.heart.cardiac if self.heart else None

    @property
    def beat_times_s(self) -> Array:
        return np.sort(self.cardiac.analysis.times_s) if self.cardiac else np.empty(0)

    @property
    def events(self) -> list[tuple[float, str]]:
        """Each stimulus's time and name."""
        return [(one.time_s, one.name) for one in self.averages.events] if self.averages else []
