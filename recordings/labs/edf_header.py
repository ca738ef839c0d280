"""The header and the annotations of an EDF or BDF file."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.recordings.metadata import Metadata, SubjectDetails

_FIXED_BYTES = 256
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
"""Label, transducer, unit, physical and digital range, filters, samples a record, and a spare."""
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_FIRST_YEAR = 1985
"""The header's two digits stand for this year or one of the 99 after it."""
_TIMED_TEXTS = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class Signal:
    """Its `count` samples start at `first` in each record. Value = gain · stored + offset."""

    label: str
    unit: str
    gain: float
    offset: float
    filters: str
    first: int
    count: int

    @property
    def holds_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")

    def filter_hz(self, kind: str) -> float | None:
        """Return the edge that the header gives for `HP` or `LP`."""
        found = re.search(rf"{kind}:\s*(\d+\.?\d*)\s*(k?)", self.filters, re.IGNORECASE)
        return float(found[1]) * (1000 if found[2] else 1) if found else None


@dataclass(frozen=True)
class EdfHeader:
    """`claimed_records` is −1 where the writer never closed the file."""

    signals: list[Signal]
    sample_bytes: int
    record_s: float
    claimed_records: int
    is_discontinuous: bool
    metadata: Metadata

    @property
    def size(self) -> int:
        return _FIXED_BYTES * (1 + len(self.signals))

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.count for signal in self.signals)


def _decoded(content: bytes) -> str:
    """The standard asks for UTF-8 in annotations and ASCII elsewhere. Many write Latin-1."""
    try:
        return content.decode().strip(" \0")
    except UnicodeDecodeError:
        return content.decode("latin-1").strip(" \0")


def _number(text: str) -> float:
    if not np.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(text)
    return value


def _signals(content: bytes, count: int) -> list[Signal]:
    columns, position = [], 0
    for width in _SIGNAL_FIELDS:
        places = range(position, position + width * count, width)
        columns.append([_decoded(content[at : at + width]) for at in places])
        position += width * count
    signals, first = [], 0
    for label, _, unit, *ranges, filters, samples, _ in zip(*columns, strict=True):
        low, high, stored_low, stored_high = map(_number, ranges)
        if int(samples) < 0:
            raise ValueError(samples)
        # With no range there is no scale, and so no unit either.
        is_scaled = high != low and stored_high != stored_low
        gain = (high - low) / (stored_high - stored_low) if is_scaled else 1.0
        offset, unit = (low - gain * stored_low, unit) if is_scaled else (0.0, "")
        signals.append(Signal(label, unit, gain, offset, filters, first, int(samples)))
        first += int(samples)
    return signals


def read_header(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        head = file.read(_FIXED_BYTES)
        try:
            records, count = int(_decoded(head[236:244])), int(_decoded(head[252:256]))
            signals = _signals(file.read(_FIXED_BYTES * max(count, 0)), count)
            record_s = _number(_decoded(head[244:252]))
        except ValueError:
            raise IsofieldError(f"{path.name}: its header is damaged or cut off") from None
    variant = _decoded(head[192:236])
    return EdfHeader(
        signals,
        3 if head.startswith(b"\xffBIOSEMI") or variant.startswith(("24BIT", "BDF")) else 2,
        record_s,
        records,
        variant.startswith(("EDF+D", "BDF+D")),
        _metadata(head, is_plus=variant[3:4] == "+"),
    )


def _date(text: str) -> date:
    day, month, year = text.upper().split("-")
    return date(int(year), _MONTHS.index(month) + 1, int(day))


def _subject(text: str, is_plus: bool) -> SubjectDetails:
    """EDF+ has a code, a sex, a birth date and a name, with X for what is unknown."""
    words = ["" if word == "X" else word.replace("_", " ") for word in text.split()]
    if len(words) < 4 or not (is_plus or words[1] in ("F", "M", "")):
        return {"name": "", "code": " ".join(words).strip(), "born": "", "sex": ""}
    born = ""
    with suppress(ValueError, OverflowError):
        born = _date(words[2]).isoformat()
    sex = {"F": "female", "M": "male"}.get(words[1], "")
    return {"name": words[3], "code": words[0] and text.split()[0], "born": born, "sex": sex}


def _metadata(head: bytes, is_plus: bool) -> Metadata:
    metadata: Metadata = {}
    if any((subject := _subject(_decoded(head[8:88]), is_plus)).values()):
        metadata["subject"] = subject
    with suppress(ValueError):
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d", head[168:184]))
        year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
        metadata["started"] = datetime(year, month, day, hour, minute, second, 0, UTC).isoformat()
    return metadata


def timed_texts(content: bytes) -> Iterator[tuple[float, float, list[str]]]:
    """Yield each onset, duration and its texts. A record's first onset is the record's own."""
    for onset, duration, texts in _TIMED_TEXTS.findall(content + b"\0"):
        listed = [_decoded(text) for text in texts.split(b"\x14")]
        yield float(onset), float(duration or 0), [text for text in listed if text]
