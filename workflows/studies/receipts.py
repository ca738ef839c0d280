"""Remember what each output of a study was made from, so that finished work is not redone."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isofield import resources
from isofield.processing.errors import IsofieldError
from isofield.processing.steps.spec import StepSpec
from isofield.recordings.disk.home import write_json
from isofield.recordings.disk.output import describe_os_error

WORK = ".isofield"
"""The folder, within a study's results, that holds the receipts and each run's average."""
_KIND, _VERSION = "isofield-receipt", 1


def _stamp(path: Path) -> list[tuple[str, int, int]]:
    files = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    return [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]


def _named_files(value: Any) -> Iterable[Path]:
    if isinstance(value, StepSpec):
        value = value.parameters
    if isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _named_files(part)
    elif isinstance(value, str | Path) and os.path.isfile(value):  # noqa: PTH113 - any text may come
        yield Path(value)


def key_of(path: Path, settings: Mapping[str, Any]) -> str:
    """Return what changes with a recording, its side files, the settings, or Isofield itself."""
    stem = path.name.split(".")[0].removesuffix("meg")
    own = [one for one in sorted(path.parent.iterdir()) if one.name.startswith(stem)]
    own = [one for one in own if one == path or not one.is_dir()]
    stamps = [_stamp(one) for one in (*own, *_named_files(settings))]
    return hashlib.sha256(repr((resources.version(), stamps, settings)).encode()).hexdigest()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise IsofieldError(f"{path}: cannot make it: {describe_os_error(error)}") from None


@dataclass(frozen=True)
class Receipt:
    """The record at `path` of the work, with this `key`, that makes `output`."""

    path: Path
    output: Path
    key: str

    def _stored(self) -> dict[str, Any]:
        """One that is missing or damaged says nothing, so the work is done again."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self.path.read_text(encoding="utf-8")))
        return {}

    def result(self) -> dict[str, Any] | None:
        """Return what the work gave, if it is finished and its output is still there."""
        stored = self._stored()
        return (
            stored.get("result") if stored.get("key") == self.key and self.output.exists() else None
        )

    def begin(self, overwrite: bool) -> None:
        """Refuse to replace any output but that of this very work, left by an interruption."""
        if self.output.exists() and not overwrite and self._stored().get("key") != self.key:
            raise IsofieldError(
                f"{self.output} exists, from other data or settings; add --overwrite to replace it"
            )
        for path in (self.path, self.output):
            make_folder(path.parent)
        write_json(self.path, _KIND, _VERSION, {"key": self.key})

    def finish(self, result: dict[str, Any]) -> None:
        write_json(self.path, _KIND, _VERSION, {"key": self.key, "result": result})
