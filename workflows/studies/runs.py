"""Clean or average each recording of a study, unless that is done already."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from isofield.processing.settings import make_settings
from isofield.processing.types import Progress, no_progress
from isofield.recordings.cleaning.effects import effect_on
from isofield.recordings.formats import open_with
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.workflows.evoked.averaging import average
from isofield.workflows.files.cleaning import AUTO, CleaningSettings, clean, default_steps
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Failure, Result
from isofield.workflows.spreading import absolute, run_on_each
from isofield.workflows.studies.folders import Run, find_runs
from isofield.workflows.studies.receipts import WORK, Receipt, key_of


@dataclass(frozen=True, eq=False)
class RunDone(Result):
    """One recording of a study."""

    file: str
    output: str
    steps: tuple[str, ...]
    warnings: tuple[str, ...]
    was_done: bool
    """Whether an earlier call had done the work."""
    details: Mapping[str, Any] = field(repr=False, metadata=BEHIND)


@dataclass(frozen=True, eq=False)
class _RunJob:
    """`receipts` are by each recording's whole name."""

    reading: ImportOptions
    options: dict[str, Any]
    overwrite: bool
    receipts: dict[Path, Receipt] = field(default_factory=dict)

    def with_absolute_paths(self) -> Self:
        steps = self.options["step"] and list(map(absolute, self.options["step"]))
        reading = replace(self.reading, geometry=absolute(self.reading.geometry))
        return replace(self, reading=reading, options=self.options | {"step": steps})

    def work(self, recording: Recording, output: Path, progress: Progress) -> dict[str, Any]:
        raise NotImplementedError

    def run(self, path: Path, progress: Progress) -> RunDone:
        receipt = self.receipts[path.absolute()]
        with open_with(path, self.reading) as recording:
            receipt.begin(self.overwrite)
            receipt.finish(found := self.work(recording, receipt.output, progress))
        return _done(path, receipt, found, was_done=False)

    def on_each(
        self,
        outputs: Mapping[Run, Path],
        work: Path,
        jobs: int | None,
        scheduler: str | None,
        progress: Progress,
    ) -> Iterator[RunDone | Failure]:
        whole = self.with_absolute_paths()
        settings = {"job": type(self).__name__, **vars(whole.reading), **whole.options}
        receipts = {
            run.path: Receipt(
                work.absolute() / f"{run.name}.json", output.absolute(), key_of(run.path, settings)
            )
            for run, output in outputs.items()
        }
        known = {path: receipt.result() for path, receipt in receipts.items()}
        job = replace(self, receipts={path.absolute(): one for path, one in receipts.items()})
        left = [path for path, found in known.items() if found is None]
        fresh = run_on_each(job, left, jobs, scheduler, progress)
        for path, found in known.items():
            yield (
                next(fresh) if found is None else _done(path, receipts[path], found, was_done=True)
            )
        next(fresh, None)  # which shuts the workers down


def _done(path: Path, receipt: Receipt, found: dict[str, Any], *, was_done: bool) -> RunDone:
    steps, warnings = tuple(found["steps"]), tuple(found["warnings"])
    return RunDone(str(path), str(receipt.output), steps, warnings, was_done, found)


class _Cleaning(_RunJob):
    def work(self, recording: Recording, output: Path, progress: Progress) -> dict[str, Any]:
        pipeline = make_settings(CleaningSettings, self.options).fitted(recording, AUTO)
        result = clean(recording, pipeline=pipeline)
        result.save(output, overwrite=True, progress=progress)
        return {"steps": pipeline.steps, "warnings": result.warnings}


class Averaging(_RunJob):
    """Beside each average lies its trials' noise covariance, which a recording cannot hold."""

    cleans_by_default = False

    def work(self, recording: Recording, output: Path, progress: Progress) -> dict[str, Any]:
        cleaning = make_settings(CleaningSettings, {"step": self.options["step"]})
        pipeline = cleaning.fitted(
            recording, default_steps(recording) if self.cleans_by_default else ()
        )
        options = self.options | {"step": None, "pipeline": pipeline}
        found = average(recording, progress=progress, **options)
        if not pipeline.is_empty:
            *earlier, last = found.header.metadata["history"]
            last = last | {"effect": effect_on(recording, pipeline).to_dict()}
            found = replace(found, header=found.header.with_metadata(history=[*earlier, last]))
        found.save(output, overwrite=True)
        noise = found.responses[0].covariance
        np.save(noise_file(output), np.empty(0) if noise is None else noise)
        events = {one.name: one.events for one in found.conditions}
        return {"steps": pipeline.steps, "warnings": list(found.warnings), "events": events}


class AveragingToFit(Averaging):
    cleans_by_default = True


def noise_file(average: Path) -> Path:
    return average.with_suffix(".npy")


@keywords_of(CleaningSettings)
def clean_study(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    task: str = "",
    jobs: int | None = None,
    scheduler: str | None = None,
    reading: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
    **options: Any,
) -> list[RunDone | Failure]:
    """Clean each recording of a folder or a BIDS dataset into the folder `out`, under its name.

    `jobs`, `scheduler` and `reading` are as for `analyse_many`. What an earlier call made from the
    same file with the same settings is not made again.
    """
    specs, out = make_settings(CleaningSettings, options).specs, Path(out)
    job = _Cleaning(make_settings(ImportOptions, reading or {}), {"step": specs}, overwrite)
    outputs = {run: out / f"{run.name}.h5" for run in find_runs(Path(folder), out, task)}
    return list(job.on_each(outputs, out / WORK / "cleaned", jobs, scheduler, progress))
