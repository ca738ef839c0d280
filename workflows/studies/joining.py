"""Join a subject's runs, and average over subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.responses.evoked import (
    Evoked,
    difference_name,
    natural_order,
    weighted_mean,
)
from isofield.processing.sensors.layout import MEASURING, SIGNAL, Layout
from isofield.processing.types import Array
from isofield.recordings.formats import open_recording
from isofield.recordings.header import Header
from isofield.recordings.metadata import only
from isofield.workflows.evoked.averaging import (
    Averages,
    ConditionCount,
    average,
    choose_response,
    header_of,
)
from isofield.workflows.studies.runs import RunDone, noise_file

_MOVED_M = 0.005
"""A head that lies further than this from where it was blurs a dipole noticeably."""


def _loaded(run: RunDone) -> Averages:
    with open_recording(run.output) as stored:
        found = average(stored)
    try:
        noise = np.load(noise_file(Path(run.output)))
    except (OSError, ValueError):
        noise = np.empty(0)  # the averages' own baselines then give the noise
    responses = (replace(one, covariance=noise if noise.size else None) for one in found.responses)
    return replace(found, responses=tuple(responses))


def _shift(first: Layout, other: Layout) -> float:
    """Return how far the sensors lie, on the head, from where they were."""
    ours, theirs = (one.pick(MEASURING, bad=True, placed=True) for one in (first, other))
    rows = np.intersect1d(ours, theirs)
    here, there = ([sensor.position for sensor in one.sensors(rows)] for one in (first, other))
    return float(np.linalg.norm(np.subtract(here, there), axis=1).mean()) if len(rows) else 0.0


def joined(
    subject: str, runs: Sequence[RunDone], differences: Sequence[tuple[str, str]]
) -> Averages:
    """Return the average of all the runs' trials. A channel that is bad in one run is bad."""
    parts = list(map(_loaded, runs))
    layout, names = parts[0].header.layout, [Path(run.file).name for run in runs]
    warnings = [f"{n}: {text}" for n, run in zip(names, runs, strict=True) for text in run.warnings]
    for name, part in zip(names[1:], parts[1:], strict=True):
        other = part.header.layout
        if (other.names, other.sampling_rate_hz) != (layout.names, layout.sampling_rate_hz):
            raise IsofieldError(f"{name} has other channels or another rate than {names[0]}")
        if (shift := _shift(layout, other)) > _MOVED_M:
            warnings.append(
                f"{name}: the head lies {1e3 * shift:.0f} mm from where it is in {names[0]}"
            )
        layout = layout.with_bad([row for row, channel in enumerate(other.channels) if channel.bad])
    responses, counts = [], []
    for name in sorted({one.name for part in parts for one in part.responses}, key=natural_order):
        same = [one for part in parts for one in part.responses if one.name == name]
        responses.append(weighted_mean(same, [one.count or 1 for one in same], name))
        events = sum(run.details["events"].get(name) or 0 for run in runs)
        counts.append(ConditionCount(name, events or None, responses[-1].count))
    for pair in differences:
        first, second = (choose_response(responses, name) for name in pair)
        responses.append(replace(first.less(second), name=difference_name(*pair)))
        counts.append(ConditionCount(responses[-1].name, None, responses[-1].count))
    header = header_of(
        parts[0].header, layout, responses, notes=[f"joined from {', '.join(names)}"]
    )
    return Averages(subject, (), tuple(counts), tuple(warnings), tuple(responses), header)


@dataclass
class _Sum:
    """One condition, summed over the subjects in whom each channel is good."""

    like: Evoked
    values: Array
    operator: Array
    counts: Array
    subjects: int = 0


class GrandAverage:
    """Every subject counts the same. Channels are matched by name with the first subject's."""

    def __init__(self) -> None:
        self._header: Header | None = None
        self._sums: dict[str, _Sum] = {}
        self._subjects: list[str] = []

    def add(self, subject: Averages) -> None:
        header = self._header = self._header or subject.header
        ours, theirs = header.layout, subject.header.layout
        known = {name: row for row, name in enumerate(theirs.names)}
        shared = np.flatnonzero([name in known for name in ours.names])
        rows = np.array([known[ours.names[row]] for row in shared], int)
        if len(np.intersect1d(shared, ours.pick(SIGNAL, bad=True))) < len(ours.pick(SIGNAL)) / 2:
            raise IsofieldError(
                f"{subject.file} has too few of the channels of {self._subjects[0]}"
            )
        for one in subject.responses:
            like = self._sums[one.name].like if one.name in self._sums else one
            if len(like.times_s) != len(one.times_s) or not np.allclose(like.times_s, one.times_s):
                raise IsofieldError(
                    f"{subject.file} has another rate or epoch; add --step resample"
                )
        good, size = np.array([not theirs.channels[row].bad for row in rows]), len(ours.names)
        for one in subject.responses:
            blank = np.zeros((size, len(one.times_s))), np.zeros((size, size)), np.zeros(size, int)
            total = self._sums.setdefault(one.name, _Sum(one, *blank))
            operator = np.eye(len(known)) if one.operator is None else one.operator
            total.values[shared[good]] += one.values[rows[good]]
            total.operator[np.ix_(shared[good], shared)] += operator[np.ix_(rows[good], rows)]
            total.counts[shared[good]] += 1
            total.subjects += 1
        self._subjects.append(subject.file)

    def result(self, name: str) -> Averages | None:
        """It has the first subject's geometry, and names nobody."""
        if self._header is None:
            return None
        responses, warnings = [], []
        for condition in self._sums:
            total = self._sums[condition]
            counts = np.maximum(total.counts, 1)[:, None]
            operator = total.operator / counts + np.diag(total.counts == 0)
            is_plain = np.allclose(operator, np.eye(len(operator)))
            responses.append(
                Evoked(
                    condition,
                    total.like.times_s,
                    total.values / counts,
                    total.subjects,
                    operator=None if is_plain else operator,
                    baseline_s=total.like.baseline_s,
                )
            )
            if total.subjects < len(self._subjects):
                warnings.append(
                    f"only {total.subjects} of {len(self._subjects)} subjects have '{condition}'"
                )
        absent = np.any([total.counts == 0 for total in self._sums.values()], axis=0)
        layout = self._header.layout
        channels = (
            replace(c, bad=bool(absent[n]), rebuilt=False) for n, c in enumerate(layout.channels)
        )
        layout = replace(
            layout, channels=tuple(channels), operator=responses[0].operator, head_shape=None
        )
        metadata = only(self._header.metadata, ("simulated", "vendor"))
        if "vendor" in metadata:
            metadata["vendor"] = metadata["vendor"] | {"points": [], "records": {}}
        note = f"the grand average of {name_some(self._subjects, len(self._subjects))}"
        header = header_of(
            replace(self._header, metadata=metadata), layout, responses, notes=[note]
        )
        counted = tuple(ConditionCount(one.name, None, one.count) for one in responses)
        return Averages(name, (), counted, tuple(warnings), tuple(responses), header)
