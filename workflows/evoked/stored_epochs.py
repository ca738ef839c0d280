"""Average the epochs that a file holds one by one."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.evoked import Evoked, natural_order
from isofield.processing.sensors.layout import SIGNAL, Layout


def average_by_name(
    epochs: Iterable[Evoked], layout: Layout, reject: Mapping[str, float]
) -> list[Evoked]:
    """Return each name's mean. `reject` has peak-to-peak limits by their SI unit."""
    rows = layout.pick(SIGNAL)
    limits = np.array([reject.get(layout.channels[row].unit, np.inf) for row in rows])
    means: dict[str, Evoked] = {}
    rejected: Counter[str] = Counter()
    for epoch in epochs:
        if not (np.ptp(epoch.values[rows], axis=1) <= limits).all():  # a gap fails this too
            rejected[epoch.name] += 1
        else:
            means[epoch.name] = _added(means[epoch.name], epoch) if epoch.name in means else epoch
    if not means:
        raise IsofieldError(f"all {rejected.total()} epochs were rejected")
    return [replace(means[n], rejected=rejected[n]) for n in sorted(means, key=natural_order)]


def _added(mean: Evoked, epoch: Evoked) -> Evoked:
    if len(epoch.times_s) != len(mean.times_s) or not np.allclose(epoch.times_s, mean.times_s):
        raise IsofieldError(f"the epochs of '{epoch.name}' cover different times")
    count, operator = mean.count + 1, mean.operator
    if operator is not None and epoch.operator is not None and epoch.operator is not operator:
        operator = operator + (epoch.operator - operator) / count
    values = mean.values + (epoch.values - mean.values) / count
    return replace(mean, values=values, count=count, operator=operator)
