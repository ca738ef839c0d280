"""Keep one patient under each label of a BIDS dataset.

A de-identified file no longer says whose it is. So for each file that it adds, Isofield notes
digests of the patient's details in the user's own folder, never in the dataset. The note is found
by the file's content, and so still holds after the dataset has been moved.
"""

import hashlib
import hmac
from contextlib import suppress
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.home import home, private_folder, read_json, write_json
from isofield.recordings.subjects.patients import number_key, subject_in
from isofield.recordings.subjects.session import Subject
from isofield.recordings.subjects.spelling import words_of
from isofield.recordings.vendors.fif import read_metadata

_KIND, _VERSION = "isofield-bids-subject", 1
_TELLING_BYTES = 1 << 22
"""The header and the first samples, which no other recording shares."""


def _secret(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.sha256(path.name.encode() + file.read(_TELLING_BYTES)).digest()


def _note_of(secret: bytes) -> Path:
    return home() / "bids" / f"{hashlib.sha256(secret).hexdigest()[:32]}.json"


def _digests(subject: Subject, secret: bytes) -> dict[str, list[str]]:
    """Return each stated detail in the spellings that `is_same_person` takes for one."""
    words = words_of(subject.name)
    spellings = {
        "name": ["".join(words), "".join(sorted(words))],
        "code": [number_key(subject.code)],
        "born": [subject.born.replace("-", "")],
    }
    return {
        detail: [hmac.new(secret, text.encode(), "sha256").hexdigest() for text in texts]
        for detail, texts in spellings.items()
        if texts[0]
    }


def note_subject(path: Path, subject: Subject) -> list[str]:
    """Remember whose this file is, and return warnings."""
    try:
        secret = _secret(path)
        if digests := _digests(subject, secret):
            private_folder(_note_of(secret).parent)
            write_json(_note_of(secret), _KIND, _VERSION, digests)
    except (OSError, IsofieldError):
        return [f"cannot write in {home()}, so a later export cannot check whose label this is"]
    return []


def _is_of(path: Path, subject: Subject) -> bool | None:
    """Whether a file of the dataset is this subject's, or None if there is no telling."""
    secret, theirs = _secret(path), {}
    with suppress(IsofieldError):
        theirs = _digests(subject_in(read_metadata(path)), secret)
    with suppress(IsofieldError):
        theirs |= read_json(_note_of(secret), _KIND, _VERSION)
    ours = _digests(subject, secret)
    agrees = {key: any(one in theirs[key] for one in ours[key]) for key in ours.keys() & theirs}
    if not all(agrees.values()):
        return False
    return True if agrees.keys() - {"born"} else None


def check_label_is_free(root: Path, label: str, subject: Subject) -> list[str]:
    """Refuse a label under which another patient is filed, and return warnings."""
    folder = root / f"sub-{label}"
    filed = [
        path
        for path in sorted(folder.rglob("sub-*_task-*_meg.*"))
        if path.suffix != ".json" and "_task-noise_" not in path.name
        if "_split-" not in path.name or "_split-01" in path.name
    ]
    verdicts = [_is_of(path, subject) if path.suffix == ".fif" else None for path in filed]
    if False in verdicts:
        raise IsofieldError(
            f"{root}: {folder.name} holds a recording of another patient; choose another "
            f"--subject, or, if their details were corrected since, remove {folder.name} first"
        )
    if verdicts and not any(verdicts):
        return [f"nothing says whether the recordings already in {folder.name} are this patient's"]
    return []
