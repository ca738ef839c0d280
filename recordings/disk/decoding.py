"""Read text in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.output import note_inputs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(path: Path) -> str:
    note_inputs(path)  # every text that Isofield reads comes by here
    with path.open("rb") as file:
        start = file.read(1 << 16)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    for name, zeros, text in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if zeros.count(0) > 0.8 * len(zeros) and text.count(0) < 0.1 * len(text):
            return name
    controls = sum(byte < 9 or 13 < byte < 26 for byte in start.rstrip(b"\0"))
    if controls > len(start) / 200:
        raise IsofieldError(f"{path.name}: not a format that Isofield reads, and not a text table")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start)
    return "utf-8"


def _code_page(start: bytes) -> str:
    """Guess a Windows code page. Only names depend on it. A few accents mean Western."""
    words = b" ".join(line for line in start.splitlines() if not line.isascii())
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    import charset_normalizer

    pages = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp1252"]
    best = charset_normalizer.from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def read_text(path: Path) -> str:
    return path.read_text(encoding=encoding_of(path), errors="replace")
