"""Keep the chunks of an XDF file that are whole, for pyxdf to read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from isofield.processing.errors import IsofieldError
from isofield.recordings.labs.lsl_streams import parse_description

_MAGIC = b"XDF:"
_STREAM_HEADER, _SAMPLES, _FOOTER = 2, 3, 6
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
"""The content of the chunk that a recorder writes now and then, so that a reader can recover."""
_SEARCHED_BYTES = 1 << 20


@dataclass
class Chunks:
    """Each stream's description by its number, and what was wrong with the file."""

    descriptions: dict[int, ElementTree.Element] = field(default_factory=dict)
    is_cut_off: bool = False
    damaged_parts: int = 0
    damaged_footers: int = 0


def _next_chunk(file: IO[bytes], size: int) -> bytes | None:
    """Return a chunk's tag and content, or None if it cannot be right."""
    width = file.read(1)[0]
    if width not in (1, 4, 8):
        return None
    length = int.from_bytes(file.read(width), "little")
    if length < 2 or file.tell() + length > size:
        return None
    chunk = file.read(length)
    if chunk[0] == _SAMPLES and length > 6:
        count = int.from_bytes(chunk[7 : 7 + chunk[6]], "little")
        return None if count > length else chunk
    return chunk


def _skip_to_boundary(file: IO[bytes]) -> bool:
    while len(content := file.read(_SEARCHED_BYTES)) >= len(_BOUNDARY):
        if (at := content.find(_BOUNDARY)) >= 0:
            file.seek(at + len(_BOUNDARY) - len(content), 1)
            return True
        file.seek(1 - len(_BOUNDARY), 1)
    return False


def _is_sound_footer(text: str) -> bool:
    try:
        return int(parse_description(text).findtext("sample_count", "")) >= 0
    except (ElementTree.ParseError, ValueError):
        return False


def copy_whole_chunks(path: Path, copy: IO[bytes]) -> Chunks:
    size, found = path.stat().st_size, Chunks()
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise IsofieldError(f"{path.name}: not an XDF file")
        copy.write(_MAGIC)
        while (position := file.tell()) < size:
            if (chunk := _next_chunk(file, size)) is None:
                file.seek(position)
                if not _skip_to_boundary(file):
                    found.is_cut_off = True
                    break
                found.damaged_parts += 1
                continue
            if chunk[0] == _STREAM_HEADER:
                number, text = int.from_bytes(chunk[2:6], "little"), chunk[6:]
                found.descriptions[number] = parse_description(text.decode(errors="replace"))
            elif chunk[0] == _FOOTER and not _is_sound_footer(chunk[6:].decode(errors="replace")):
                found.damaged_footers += 1
                continue
            copy.write(b"\x08" + len(chunk).to_bytes(8, "little") + chunk)
    copy.seek(0)
    return found
