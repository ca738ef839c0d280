"""Average or fit a whole study."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.disk.home import home, private_folder
from isofield.recordings.options import ImportOptions
from isofield.workflows.evoked.averaging import Averages, ConditionCount
from isofield.workflows.evoked.fitting import Fit, FitSettings, fit_averages
from isofield.workflows.evoked.settings import AverageSettings, epoch_keywords
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Failure, Result
from isofield.workflows.spreading import failure
from isofield.workflows.studies.folders import GRAND_AVERAGE, by_subject, find_runs
from isofield.workflows.studies.joining import GrandAverage, joined
from isofield.workflows.studies.receipts import WORK, Receipt, key_of
from isofield.workflows.studies.runs import Averaging, AveragingToFit, RunDone

_AVERAGING = 0.9
"""The share of the work that the runs take."""
FilePath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class SubjectAverages(Result):
    """`file` is where the subject's averages were written, or else the subject's name."""

    file: str
    subject: str
    runs: tuple[str, ...]
    conditions: tuple[ConditionCount, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Study(Result):
    """Each subject's averages, and the grand average, whose `averaged` counts subjects."""

    file: str
    subjects: tuple[SubjectAverages, ...]
    failures: tuple[Failure, ...]
    grand_average: Averages | None
    runs_done_before: int
    averages: Mapping[str, Averages] = field(repr=False, metadata=BEHIND)
    """With their arrays, by subject."""


@dataclass
class _Work:
    """Averages each run into a folder, and joins them. Without `out`, that folder is temporary."""

    folder: Path
    out: Path | None
    settings: AverageSettings
    failures: list[Failure] = field(default_factory=list)
    done_before: int = 0

    @property
    def place(self) -> Path:
        if self.out is not None:
            return self.out / WORK / "averaged"
        name = hashlib.sha256(os.fsencode(self.folder.resolve())).hexdigest()[:16]
        return private_folder(home() / "unfinished") / name

    def subjects(
        self, kind: type[Averaging], spread: Mapping[str, Any], progress: Progress
    ) -> Iterator[tuple[Averages, list[RunDone]]]:
        epoching = self.settings.epoching
        subjects = by_subject(self.folder, find_runs(self.folder, self.out, spread["task"]))
        options = epoch_keywords(replace(epoching, differences=())) | {"step": self.settings.specs}
        job = kind(make_settings(ImportOptions, spread["reading"] or {}), options, overwrite=True)
        outputs = {run: self.place / f"{run.name}.h5" for runs in subjects.values() for run in runs}
        results = job.on_each(outputs, self.place, spread["jobs"], spread["scheduler"], progress)
        found = dict(zip(outputs, results, strict=True))
        for subject, runs in subjects.items():
            good = [one for run in runs if isinstance(one := found[run], RunDone)]
            self.failures += [one for run in runs if isinstance(one := found[run], Failure)]
            self.done_before += sum(one.was_done for one in good)
            if not good:
                continue
            try:
                averages = joined(subject, good, epoching.differences)
            except IsofieldError as error:
                self.fail(subject, error)
                continue
            if len(good) < len(runs):
                lost = f"{len(runs) - len(good)} of its {len(runs)} runs failed, and are left out"
                averages = replace(averages, warnings=(*averages.warnings, lost))
            yield averages, good

    def fail(self, subject: str, error: IsofieldError) -> None:
        text = str(error)
        self.failures.append(
            failure(Path(subject), text if text.startswith(subject) else f"{subject}: {text}")
        )

    def save(self, averages: Averages, name: str, made_from: list[RunDone], overwrite: bool) -> str:
        """An earlier call's file is kept where it would come out the same."""
        if self.out is None:
            return averages.file
        parts = {"runs": [Path(run.output).absolute() for run in made_from]}
        key = key_of(parts["runs"][0], parts | {"differences": self.settings.epoching.differences})
        receipt = Receipt(self.out / WORK / f"{name}.json", self.out / name, key)
        if receipt.result() is None:
            receipt.begin(overwrite)
            averages.save(receipt.output, overwrite=True)
            receipt.finish({})
        return str(receipt.output)

    def tidy(self) -> None:
        if self.out is None:
            shutil.rmtree(self.place, ignore_errors=True)


@keywords_of(AverageSettings)
def average_study(
    folder: FilePath,
    out: FilePath | None = None,
    *,
    task: str = "",
    jobs: int | None = None,
    scheduler: str | None = None,
    reading: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
    **options: Any,
) -> Study:
    """Average a folder or a BIDS dataset: each subject's runs together, and then the subjects.

    The folder `out` gets `SUBJECT-ave.h5` and `grand-ave.h5`. `jobs`, `scheduler` and `reading`
    are as for `analyse_many`. After an interruption, the same call goes on where it stopped.
    """
    work = _Work(Path(folder), Path(out) if out else None, make_settings(AverageSettings, options))
    spread = {"task": task, "jobs": jobs, "scheduler": scheduler, "reading": reading}
    grand, subjects, kept, used = GrandAverage(), [], {}, list[RunDone]()
    for averages, runs in work.subjects(Averaging, spread, part_of(progress, 0, _AVERAGING)):
        progress(_AVERAGING)
        name, files = averages.file, tuple(run.file for run in runs)
        saved, kept[name] = work.save(averages, f"{name}-ave.h5", runs, overwrite), averages
        subjects.append(SubjectAverages(saved, name, files, averages.conditions, averages.warnings))
        try:
            grand.add(averages)
            used += runs
        except IsofieldError as error:
            work.fail(name, IsofieldError(f"{error}; it is not in the grand average"))
    if (result := grand.result("grand average")) is not None:
        result = replace(result, file=work.save(result, GRAND_AVERAGE, used, overwrite))
    work.tidy()
    return Study(str(folder), tuple(subjects), tuple(work.failures), result, work.done_before, kept)


@keywords_of(FitSettings)
def fit_study(
    folder: FilePath,
    out: FilePath | None = None,
    *,
    task: str = "",
    jobs: int | None = None,
    scheduler: str | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> list[Fit | Failure]:
    """Fit each subject's joined runs, as `fit_dipoles` does. Each result's `file` is the subject.

    The folder `out` keeps the runs' averages, so that another fit need not make them again.
    """
    settings = make_settings(FitSettings, options)
    settings.model()  # a missing file is refused before any work
    work, fits = _Work(Path(folder), Path(out) if out else None, settings), list[Fit]()
    spread = {"task": task, "jobs": jobs, "scheduler": scheduler, "reading": reading}
    for averages, runs in work.subjects(AveragingToFit, spread, part_of(progress, 0, _AVERAGING)):
        try:
            fits.append(
                fit_averages(averages, runs[0].steps, settings, lambda _: progress(_AVERAGING))
            )
        except IsofieldError as error:
            work.fail(averages.file, error)
    work.tidy()
    return [*fits, *work.failures]
