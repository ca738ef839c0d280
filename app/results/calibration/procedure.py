"""What every calibration procedure takes and gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from isofield.devices.bench import Bench
from isofield.devices.scenes import Drive
from isofield.figures.charts import Panel, Series
from isofield.figures.text import Rows
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.completion import geometry_header
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions
from isofield.workflows.results import Json

_MOST_VALUES = 60_000_000


@dataclass(frozen=True, eq=False)
class Operator:
    """Whoever runs a procedure. `ask` returns once they have done what it says."""

    progress: Progress = no_progress
    ask: Callable[[str], object] = lambda _text: None
    tell: Callable[[str, Sequence[Panel]], object] = lambda _text, _panels: None


@dataclass(eq=False)
class Outcome:
    """`changes` has, for each channel, the fields of its `Trim` that were measured.

    `table` starts with its headings. With `doubts`, the fit is poor, and is not applied unasked.
    """

    header: Header
    changes: dict[str, dict[str, Any]]
    json: Json
    rows: Rows
    table: Sequence[Sequence[str]]
    panels: list[Panel]
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    procedure: str = ""
    array: str = ""


class Procedure:
    """`Settings` is a frozen dataclass of `option`s. `rehearsal` has the simulator's settings."""

    name: ClassVar[str]
    title: ClassVar[str]
    guide: ClassVar[str]
    Settings: ClassVar[type[Any]]
    rehearsal: ClassVar[Mapping[str, Any]]

    def __init__(self, settings: Any, operator: Operator, array: str = "") -> None:
        self.settings, self.operator, self.array = settings, operator, array

    def from_file(self, path: Path, options: ImportOptions) -> Outcome:
        raise NotImplementedError

    def on_bench(self, bench: Bench) -> Outcome:
        raise NotImplementedError

    def drive(self, layout: Layout, axes: str = "LSA") -> Drive:
        """Return how the coils are driven, in a procedure that has any."""
        raise IsofieldError("this procedure drives no coils")

    def rows(self, layout: Layout, *, placed: bool = True) -> Array:
        """Return the good magnetic channels, less those that the settings `skip`."""
        skipped = layout.rows_named(getattr(self.settings, "skip", ()))
        rows = np.setdiff1d(layout.pick(MAGNETIC, placed=placed), skipped)
        if not len(rows):
            need = "a geometry; give one" if placed else "a good magnetic channel"
            raise IsofieldError(f"this procedure needs {need}")
        return rows


def check_positive(settings: Any, *names: str) -> None:
    for name in names:
        if (value := getattr(settings, name)) is not None and not value > 0:
            raise IsofieldError(f"{name.replace('_', '-')} must be above zero")


def whole_recording(
    path: Path, options: ImportOptions, *, thin: bool = False
) -> tuple[Header, Array]:
    """Return a recording's samples. Of a very long one, the start, or with `thin` every so many."""
    with open_with(path, options) as recording:
        most = _MOST_VALUES // len(recording.channels)
        every = -(-recording.samples // most) if thin else 1
        spans = recording.spans(0, recording.samples if thin else min(most, recording.samples))
        return recording.header, np.hstack([recording.read(*span)[:, ::every] for span in spans])


def nominal_header(options: ImportOptions) -> Header:
    """Return the header of an array that is known only by its geometry table."""
    if not options.geometry:
        raise IsofieldError("a table of readings needs the nominal --geometry")
    return geometry_header(options.geometry, options.axes)[0]


def before_and_after(
    x: Array,
    before: Array,
    after: Array,
    style: str = "dots",
    names: tuple[str, str] = ("before", "after"),
) -> tuple[Series, Series]:
    return Series(x, before, names[0], "cursor", style), Series(x, after, names[1], "trace", style)
