"""FIF holds text in Latin-1, and channels' names in ASCII. Fit a header to that, and back."""

import re
import sys
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from isofield.processing.errors import name_some
from isofield.recordings.header import Header
from isofield.recordings.metadata import Metadata
from isofield.recordings.names import unique_names

_ESCAPE = re.compile(r"&#(\d{3,7});")
_LAST_LATIN, _SURROGATES = 0xFF, range(0xD800, 0xE000)


def _escaped(text: str) -> str:
    """MNE-Python reads such an escape back only if it has six digits, unlike those it writes."""
    if all(ord(c) <= _LAST_LATIN for c in text):
        return text
    return "".join(f"&#{ord(c):06d};" if ord(c) > _LAST_LATIN or c == "&" else c for c in text)


def _unescaped(text: str) -> str:
    def letter(match: re.Match[str]) -> str:
        code = int(match[1])
        is_letter = _LAST_LATIN < code <= sys.maxunicode and code not in _SURROGATES
        return chr(code) if is_letter else match[0]

    return _ESCAPE.sub(letter, text)


def _metadata_with(change: Callable[[str], str], metadata: Metadata) -> Metadata:
    changed: dict[str, Any] = dict(metadata)
    for key in changed.keys() & ("subject", "device"):
        details = (changed[key] or {}).items()
        changed[key] = {k: change(v) if isinstance(v, str) else v for k, v in details}
    return cast(Metadata, changed)


def _with_texts(change: Callable[[str], str], header: Header) -> Header:
    projectors = tuple(replace(p, name=change(p.name)) for p in header.layout.projectors)
    return replace(
        header,
        layout=replace(header.layout, projectors=projectors),
        annotations=tuple(replace(a, text=change(a.text)) for a in header.annotations),
        conditions=tuple(replace(c, name=change(c.name)) for c in header.conditions),
        metadata=_metadata_with(change, header.metadata),
    )


def unescaped(header: Header) -> Header:
    """Return the header of a FIF file, with the letters that its writer had to escape."""
    return _with_texts(_unescaped, header)


def unescaped_metadata(metadata: Metadata) -> Metadata:
    return _metadata_with(_unescaped, metadata)


def _in_ascii(name: str, row: int) -> str:
    letters = unicodedata.normalize("NFKD", name.replace("µ", "u").replace("ß", "ss"))
    plain = "".join(c for c in letters if not unicodedata.combining(c))
    return plain if plain.isascii() else f"CH{row + 1}"


def fitted_to_fif(header: Header) -> tuple[Header, list[str]]:
    """Return a header that FIF can hold, and warnings about what had to change."""
    changed, warnings = [], []

    def escaped(text: str) -> str:
        changed.append(_escaped(text) != text)
        return _escaped(text)

    header = _with_texts(escaped, header)
    if any(changed):
        warnings.append(
            "FIF holds only Latin-1 text, so other letters are written as &#…; escapes; "
            "Isofield and MNE-Python read them back, and other programs may not"
        )
    old = header.layout.names
    if foreign := {row: name for row, name in enumerate(old) if not name.isascii()}:
        kept = [name for name in old if name.isascii()]
        plain = unique_names(kept + [_in_ascii(name, row) for row, name in foreign.items()])
        new = dict(zip(foreign, plain[len(kept) :], strict=True))
        channels = tuple(
            replace(c, name=new.get(row, c.name)) for row, c in enumerate(header.layout.channels)
        )
        header = replace(header, layout=replace(header.layout, channels=channels))
        renamed = name_some(f"{foreign[row]} is {name}" for row, name in new.items())
        warnings.append(f"FIF takes only ASCII in a channel's name, so {renamed}")
    return header, warnings
