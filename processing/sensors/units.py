"""Units as people write them, and as people like to read them."""

import re

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIX_WORDS = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f"}
_PER = {"": ("", 1.0), "s": ("/s", 1.0), "m": ("/m", 1.0), "cm": ("/m", 1e2), "mm": ("/m", 1e3)}
_UNIT = re.compile(r"([munpf]?)(t|v)(?:/(s|m|cm|mm))?")
_ARBITRARY = ("au", "a.u.", "a.u", "arb", "adc", "counts", "adu", "nu")


def parse_unit(text: str) -> tuple[str, float] | None:
    """Return the SI unit and the factor to it, such as ("T", 1e-12) for "pT".

    Letter case is ignored. Arbitrary units give ("", 1). Anything else gives None.
    """
    text = text.strip().lower().replace("µ", "u").replace("μ", "u").replace(" ", "")
    if text in _ARBITRARY:
        return "", 1.0
    for word, letter in _PREFIX_WORDS.items():
        text = text.replace(word, letter)
    match = _UNIT.fullmatch(re.sub(r"(t)eslas?|(v)olts?", r"\1\2", text))
    if match is None:
        return None
    suffix, factor = _PER[match[3] or ""]
    return match[2].upper() + suffix, _PREFIXES[match[1]] * factor


def display_unit(unit: str, body: str = "chest") -> tuple[str, float]:
    """Return the unit to show for an SI unit, and the factor from SI to it."""
    field, factor = ("fT", 1e15) if body == "head" else ("pT", 1e12)
    if unit.startswith("T/m"):
        return f"{field}/cm{unit[3:]}", factor / 100
    if unit.startswith("T"):
        return field + unit[1:], factor
    if unit.startswith("V"):
        return f"m{unit}", 1e3
    return "a.u." + unit[1:], 1.0
