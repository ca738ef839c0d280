"""Two scans of a heart, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isofield.processing.settings import make_settings
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.library.current import of_two_patients
from isofield.recordings.recording import Recording
from isofield.workflows.cardiac.analysis import CardiacSettings, analyse
from isofield.workflows.cardiac.fetal.result import PregnancyResult
from isofield.workflows.cardiac.measures import MEASURES, change
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import Result

TWO_PATIENTS = "These scans are of different patients."


@dataclass(frozen=True, eq=False)
class HeartComparison(Result):
    """Two analyses, and their difference."""

    first: HeartResult
    second: HeartResult
    difference: Mapping[str, float | None]
    """The second less the first, by the measure's name. None where they do not compare."""
    warnings: tuple[str, ...]


@keywords_of(CardiacSettings)
def compare(
    first: Recording | HeartResult,
    second: Recording | HeartResult,
    *,
    progress: Progress = no_progress,
    **options: Any,
) -> HeartComparison:
    """Analyse two heart scans in the same way, and subtract their measures.

    Either may be a result of `analyse` already, which is taken as it is.
    """
    make_settings(CardiacSettings, options)
    before, after = (
        scan
        if isinstance(scan, HeartResult)
        else analyse(scan, progress=part_of(progress, n / 2, (n + 1) / 2), **options)
        for n, scan in enumerate((first, second))
    )
    warnings = [f"{heart.file}: {text}" for heart in (before, after) for text in heart.warnings]
    if any(isinstance(heart, PregnancyResult) for heart in (before, after)):
        warnings.insert(0, "Of a fetal scan, only the mother's heart is compared.")
    if of_two_patients([(Path(heart.file), heart.header) for heart in (before, after)]):
        warnings.insert(0, TWO_PATIENTS)
    return HeartComparison(
        before,
        after,
        {key: change(measure, before, after) for key, measure in MEASURES.items()},
        tuple(warnings),
    )
