"""What Review shows of a recording's averages."""

from dataclasses import dataclass, replace

import numpy as np

from isofield.figures.cardiac.tables import beat_rows, other_warnings
from isofield.figures.cardiac.views import beat_views
from isofield.figures.fetal.tables import fetal_warnings
from isofield.figures.responses.kinds import SensorKind, sensor_kinds
from isofield.figures.responses.views import ResponseView, evoked_view
from isofield.processing.responses.evoked import Evoked
from isofield.processing.types import Array
from isofield.workflows.cardiac.fetal.result import PregnancyResult
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.cardiac.tracking import Measured
from isofield.workflows.evoked.averaging import Averages
from isofield.workflows.evoked.model import Prepared
from isofield.workflows.review import Reviewed


@dataclass(frozen=True, eq=False)
class Findings:
    """`heart` is there for a heart, as `analyse` gives it.

    Of a `pregnancy` it is the one that is shown: the fetus of this `number`, or for 0 the mother.
    """

    responses: list[ResponseView]
    warnings: list[str]
    heart: HeartResult | None = None
    averages: Averages | None = None
    """For evoked responses, as `average` gives them; and the next three, one for each response."""
    evoked: tuple[Evoked, ...] = ()
    models: tuple[Prepared | None, ...] = ()
    kinds: tuple[SensorKind, ...] = ()
    pregnancy: PregnancyResult | None = None
    number: int = 0
    views: tuple[list[ResponseView], ...] = ()
    """The `responses` of each heart of a pregnancy, by its number."""

    @classmethod
    def of(cls, reviewed: Reviewed) -> "Findings":
        if isinstance(whole := reviewed.heart, PregnancyResult):
            each = tuple(beat_views(heart.cardiac) for heart in (whole, *whole.fetuses))
            warnings = [*fetal_warnings(whole), *reviewed.warnings]
            return cls(each[0], warnings, whole, pregnancy=whole, views=each)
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

    def showing(self, number: int) -> "Findings":
        """Return the findings of one heart of a pregnancy, or of the last if there are fewer."""
        if self.pregnancy is None:
            return self
        number = min(number, len(self.pregnancy.fetuses))
        heart = (self.pregnancy, *self.pregnancy.fetuses)[number]
        return replace(self, responses=self.views[number], heart=heart, number=number)

    @property
    def whole(self) -> HeartResult | None:
        """What `analyse` gave."""
        return self.pregnancy or self.heart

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
