"""The `ctf-gradient` step."""

from dataclasses import dataclass, replace

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.steps.step import SpatialStep


@dataclass(frozen=True)
class CtfGradientSettings:
    order: int = 3


class CtfGradient(SpatialStep):
    """Changes the order of a CTF system's synthetic gradiometers: 0 for none, up to 3."""

    name = "ctf-gradient"
    transforms = True
    Settings = CtfGradientSettings

    def prepare(self) -> None:
        layout, order = self.layout, self.settings.order
        if (gradients := layout.gradients) is None:
            raise IsofieldError("this recording stores no weights for CTF's reference sensors")
        if order not in gradients.orders:
            known = ", ".join(map(str, gradients.orders))
            raise IsofieldError(f"order is {order}, but this recording has weights for {known}")
        same, now = np.eye(len(layout.channels)), gradients.matrix(gradients.order, layout.names)
        if not np.allclose(same if layout.operator is None else layout.operator, now):
            raise IsofieldError("it must come before every other step that mixes channels")
        matrix = gradients.matrix(order, layout.names) @ np.linalg.inv(now)
        used = np.flatnonzero((np.abs(matrix - same) > 1e-12).any(0))
        if bad := [
            layout.names[row]
            for row in used
            if layout.channels[row].bad and layout.channels[row].kind == "ref"
        ]:
            raise IsofieldError(f"it needs references that are marked bad: {name_some(bad)}")
        self.use(matrix)
        self.output = replace(self.output, gradients=replace(gradients, order=order))
        self.note = f"ctf-gradient: from order {gradients.order} to {order}"
