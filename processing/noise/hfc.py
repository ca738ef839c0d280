"""The `hfc` step: homogeneous field correction."""

from dataclasses import dataclass

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.harmonics import distant_patterns
from isofield.processing.noise.ssp import without_patterns
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.steps.step import SpatialStep


@dataclass(frozen=True)
class HfcSettings:
    order: int = 1


class Hfc(SpatialStep):
    """Projects out a uniform field (order 1) and its gradients (orders 2 and 3)."""

    name = "hfc"
    Settings = HfcSettings
    spreads_faults = True

    def prepare(self) -> None:
        order, layout = self.settings.order, self.layout
        if not 1 <= order <= 3:
            raise IsofieldError(f"order is {order}, but must be 1, 2 or 3")
        rows = layout.pick(MEASURING, placed=True)
        if not len(rows):
            raise IsofieldError("it needs the sensor geometry, and this recording has none")
        patterns = distant_patterns(layout, rows, order)
        if not patterns.size:
            self.note = f"hfc: these channels already see no field of order {order}"
        if patterns.shape[1] >= len(rows):
            raise IsofieldError(f"order {order} would leave nothing of {len(rows)} channels")
        self.use(without_patterns(layout, rows, patterns))
