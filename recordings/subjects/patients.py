"""Tell whether two subjects are one person, and which subject a filed scan has."""

import re
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import cast

from isofield.processing.errors import IsofieldError
from isofield.recordings.header import Header
from isofield.recordings.metadata import Metadata, SubjectDetails
from isofield.recordings.subjects.session import SESSION_FILE, Session, Subject, read_session
from isofield.recordings.subjects.spelling import day_patterns, name_patterns, spans_of, words_of


def number_key(code: str) -> str:
    """Return what two spellings of one patient number, such as `P-001` and `p 001`, share."""
    return "".join(words_of(code))


def _is_same_name(first: str, second: str) -> bool:
    one, other = words_of(first), words_of(second)
    return sorted(one) == sorted(other) or "".join(one) == "".join(other)


def is_same_person(first: Subject, second: Subject) -> bool | None:
    """Return False if the name, number or birth date differs, where both subjects state it.

    Otherwise return True if they share a name or a number, and None if there is no telling. Case,
    accents, punctuation and the order of a name's words make no difference.
    """
    agreements = []
    if first.name.strip() and second.name.strip():
        agreements.append(_is_same_name(first.name, second.name))
    if first.code.strip() and second.code.strip():
        agreements.append(number_key(first.code) == number_key(second.code))
    if first.born and second.born and first.born.replace("-", "") != second.born.replace("-", ""):
        return False
    return all(agreements) if agreements else None


def subject_in(metadata: Metadata) -> Subject:
    """Return the subject that a recording states, less what another program wrote wrongly."""
    stated, subject = metadata.get("subject"), Subject()
    for detail in fields(Subject):
        if isinstance(stated, dict) and (value := stated.get(detail.name)):
            with suppress(IsofieldError):
                subject = replace(subject, **{detail.name: str(value)})
    return subject


def details_of(subject: Subject) -> SubjectDetails:
    return cast(SubjectDetails, asdict(subject))


def is_filed_in(metadata: Metadata, session_id: str) -> bool:
    """Whether Isofield filed a scan in this session, and nobody just copied it to the folder.

    A session that is put back beside its restored twin has a number added to its id.
    """
    filed = metadata.get("session")
    return bool(filed and re.fullmatch(rf"{re.escape(str(filed))}(-\d+)*", session_id))


def session_beside(path: Path, metadata: Metadata) -> Session | None:
    """Return the session in whose folder a scan or its journal lies, if it is filed there."""
    folder = path.resolve().parent
    if is_filed_in(metadata, folder.name) and (folder / SESSION_FILE).is_file():
        with suppress(IsofieldError):  # a damaged session file must hide no scan
            return read_session(folder)
    return None


def free_text(header: Header) -> list[str]:
    """Return each text that somebody may have typed into a recording, but for channels' names."""
    texts = [annotation.text for annotation in header.annotations]
    texts += [condition.name for condition in header.conditions]
    texts += [projector.name for projector in header.layout.projectors]
    return list(dict.fromkeys(texts))


def subject_patterns(subject: Subject) -> list[str]:
    return name_patterns([subject.name, subject.code]) + day_patterns(subject.born)


def _earlier_names(header: Header, subject: Subject) -> list[str]:
    """Return what the free text says of the subject that `subject` replaces, and of those before.

    De-identifying needs these. Nothing else of a wrong subject stays in the file.
    """
    if (stated := subject_in(header.metadata)) == subject:
        return []
    patterns = list(map(re.compile, subject_patterns(stated)))
    texts = [*free_text(header), *header.layout.names]
    found = {text[start:stop] for text in texts for start, stop in spans_of(patterns, text)}
    return sorted(found.union(header.metadata.get("earlier_names", [])))


def with_session(header: Header, session: Session | None) -> Header:
    """Return the header with the session's subject, which overrules the copy in a scan's file."""
    if session is None:
        return header
    if names := _earlier_names(header, session.subject):
        header = header.with_metadata(earlier_names=names)
    return header.with_metadata(subject=details_of(session.subject), session=session.id)
