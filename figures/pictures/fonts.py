"""Find installed fonts for a user's text, in whatever script it is."""

import logging
import unicodedata
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"
_NOT_TEXT = ("Last Resort", "cm", "STIX", "DejaVu Sans Display", "DejaVu Serif Display")

# A script that has no bold face is printed in its regular one, which needs no word to the user.
logging.getLogger(font_manager.__name__).addFilter(
    lambda record: "Failed to find font weight" not in str(record.msg)
)


@cache
def _installed() -> list[tuple[str, str]]:
    """Return each family's name and file, the likeliest first. Matplotlib's list may be stale."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            manager.addfont(path)
    plain = (f for f in manager.ttflist if f.style == "normal" and not f.name.startswith(_NOT_TEXT))
    # A PDF embeds TrueType outlines most reliably, and the Noto CJK files have others.
    ranked = sorted(
        plain,
        key=lambda f: ("CJK" in f.name, "Sans" not in f.name, f.weight != 400, len(f.name), f.name),
    )
    return list({font.name: font.fname for font in reversed(ranked)}.items())[::-1]


@cache
def _font(path: str) -> FT2Font | None:
    try:
        return FT2Font(path)
    except (OSError, RuntimeError):
        return None


@cache
def _family_with(character: str) -> str | None:
    usual = _font(font_manager.findfont(_USUAL))
    if (usual and usual.get_char_index(ord(character))) or unicodedata.category(character) == "Cf":
        return _USUAL
    having = (
        n for n, path in _installed() if (f := _font(path)) and f.get_char_index(ord(character))
    )
    return next(having, None)


def printable(text: str) -> tuple[str, list[str]]:
    """Return one line of text, and the font families that print it.

    A character that no font has is spelled as its code, which at least identifies it.
    """
    line = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in text)
    families = {c: _family_with(c) for c in unicodedata.normalize("NFC", line)}
    shown = (c if families[c] else f"[U+{ord(c):04X}]" for c in unicodedata.normalize("NFC", line))
    return "".join(shown), list(dict.fromkeys([_USUAL, *filter(None, families.values())]))


def lacks_a_font(text: str) -> bool:
    return printable(text)[0].count("[U+") > text.count("[U+")
