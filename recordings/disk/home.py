"""Where Isofield keeps a user's sessions, set-ups and settings."""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.decoding import read_text
from isofield.recordings.disk.output import describe_os_error, whole_file


def home() -> Path:
    """Return the folder that `ISOFIELD_HOME` names, or the system's place for a user's data."""
    chosen = os.environ.get("ISOFIELD_HOME")
    return (
        Path(chosen).absolute()
        if chosen
        else platformdirs.user_data_path("isofield", appauthor=False)
    )


def private_folder(path: Path) -> Path:
    """Make a folder, and any that it needs, for their owner alone."""
    try:
        for folder in reversed([path, *path.parents]):
            if not folder.is_dir():
                folder.mkdir(0o700, exist_ok=True)
    except OSError as error:
        raise IsofieldError(f"{path}: cannot make the folder: {describe_os_error(error)}") from None
    return path


def named_file(folder: str, name: str) -> Path:
    """Return the file of a set-up or a pipeline that the user has named."""
    if not re.fullmatch(r"\w[\w .+-]{0,79}", name):
        raise IsofieldError(f"a name takes letters, digits, spaces and - . +, not '{name}'")
    return home() / folder / f"{name}.json"


def saved_names(folder: str) -> list[str]:
    return sorted((path.stem for path in (home() / folder).glob("[!.]*.json")), key=str.casefold)


def write_json(
    path: Path, kind: str, version: int, content: dict[str, Any], *, in_place: bool = False
) -> None:
    text = json.dumps(
        {"format": kind, "format_version": version, **content}, indent=2, ensure_ascii=False
    )
    in_place = in_place or path.is_relative_to(home())  # settings are read, changed and saved
    with whole_file(path, private=True, in_place=in_place) as partial:
        partial.write_text(text + "\n", encoding="utf-8", errors="replace")


def read_json(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Return the content of a file written by `write_json`, of this version or an earlier one."""
    try:
        content = json.loads(read_text(path))
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    except json.JSONDecodeError as error:
        raise IsofieldError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
    if not isinstance(content, dict) or content.pop("format", None) != kind:
        raise IsofieldError(f"{path}: not an {kind} file")
    found = content.pop("format_version", None)
    if not isinstance(found, int) or found > version:
        raise IsofieldError(f"{path}: format version {found} needs a newer Isofield")
    return content


def _pointer(journal: Path) -> Path:
    return home() / "recording" / hashlib.sha256(os.fsencode(journal)).hexdigest()[:16]


def note_journal(journal: Path) -> None:
    """Remember a journal, wherever it is, so that the next start finds it after a crash."""
    with suppress(OSError, IsofieldError):  # `recover` works without this
        pointer = _pointer(journal.absolute())
        private_folder(pointer.parent)
        with whole_file(pointer, private=True) as partial:
            partial.write_bytes(os.fsencode(journal.absolute()))


def forget_journal(journal: Path) -> None:
    with suppress(OSError):
        _pointer(journal.absolute()).unlink()


def noted_journals() -> list[Path]:
    """Return the remembered journals that are there now. One may be on an unplugged drive."""
    journals = []
    for pointer in (home() / "recording").glob("[0-9a-f]*"):
        with suppress(OSError):
            journal = Path(os.fsdecode(pointer.read_bytes()))
            if journal.exists():
                journals.append(journal)
            elif journal.parent.is_dir():
                pointer.unlink()
    return sorted(journals)
