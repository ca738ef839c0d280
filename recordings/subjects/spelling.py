"""Find a name, a number or a date in a text, however it is spelt."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise, permutations

_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i"}
    | {"æ": "ae", "œ": "oe", "þ": "th"}
)
"""Letters whose stroke or ligature Unicode does not count as an accent."""


def folded(text: str) -> str:
    """Return a text without case and accents, so that `muller` finds Müller."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(c for c in letters if not unicodedata.combining(c)).translate(_PLAIN_LETTERS)


def words_of(text: str) -> list[str]:
    """Return the folded runs of letters and digits."""
    return re.findall(r"[^\W_]+", folded(text))


_GAP = r"[\W_]{0,3}"
"""What may stand between two letters of a name: a hyphen, an apostrophe, spaces."""
_DISTINCT = 4
"""A Latin word of so many letters is taken for the name even within a longer one."""
_FIRST_IDEOGRAPH = "\u2e80"
_UMLAUTS = {"a": "a[ae]?", "o": "oe?", "u": "ue?"}
"""Müller is also written Mueller, and Håkon Haakon."""


def _word_pattern(word: str) -> str:
    plain = re.sub("(?<=[aou])e|(?<=a)a", "", word) if len(word) > _DISTINCT else word
    letters = [_UMLAUTS.get(letter, letter) for letter in plain]
    is_distinct = len(word) >= _DISTINCT or max(word) >= _FIRST_IDEOGRAPH
    before, after = (r"\d" if end.isdigit() else r"[^\W\d_]" for end in (word[0], word[-1]))
    alone = f"(?<!{before}){(_GAP if is_distinct else '').join(letters)}(?!{after})"
    return f"{alone}|{''.join(letters)}" if is_distinct or not word.isascii() else alone


def _spellings(phrase: str) -> set[str]:
    """Return a name's or a number's words, alone and run together, and its digits alone."""
    words = words_of(phrase)
    numbers = [run.lstrip("0") for run in re.findall(r"\d+", " ".join(words))]
    found = {"".join(words), *words, *(number for number in numbers if len(number) > 2)}
    short = [word for word in words if 1 < len(word) < _DISTINCT]
    found |= {first + second for first, second in (*pairwise(words), *permutations(short, 2))}
    return {word for word in found if len(word) > 1 or word >= _FIRST_IDEOGRAPH}


def name_patterns(phrases: Iterable[str]) -> list[str]:
    """Return patterns for `spans_of` that find these names and numbers, whole or in part."""
    return [_word_pattern(word) for phrase in phrases for word in sorted(_spellings(phrase))]


_MONTHS = """
jan january januar janner janvier januari enero ene gennaio janeiro janv
feb february februar fevrier februari febrero febbraio fevereiro fev fevr
mar march marz maerz mrz mars maart marzo marco apr april avril abril aprile abr avr
may mai mei mayo maggio maio maj jun june juni juin junio giugno junho
jul july juli juillet julio luglio julho juil aug august aout augustus augusti agosto
sep sept september septembre septiembre settembre setembro
oct october okt oktober octobre octubre ottobre outubro
nov november novembre noviembre novembro
dec december dez dezember decembre diciembre dicembre dezembro dic
stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia
"""
_MONTH = rf"(?<![a-z])(?:{'|'.join(_MONTHS.split())})(?![a-z])"
_DAY, _MONTH_NUMBER, _YEAR = r"(?:[12]\d|3[01]|0?[1-9])", "(?:1[0-2]|0?[1-9])", r"(?:19|20)\d\d"
_DD, _MM = r"(?:[12]\d|3[01]|0[1-9])", "(?:1[0-2]|0[1-9])"
_ORDINAL = rf"{_DAY}(?:st|nd|rd|th|er)?"
_DASH = r"[-./_\\\u2010-\u2015]"
_BETWEEN = r"[\W_]{0,3}(?:(?:of|de|del|the) )?"
_ANY_YEAR = rf"(?:{_YEAR}|\d\d)"
_DATES = (
    rf"\d{{1,4}}{_DASH}\d{{1,2}}{_DASH}\d{{2,4}}",
    rf"{_DAY}\. {_DAY}\. {_ANY_YEAR}",
    rf"{_DAY}{_GAP}{_DAY}(?!\d){_GAP}{_YEAR}",
    rf"{_YEAR}(?!\d){_GAP}{_MONTH_NUMBER}(?!\d){_GAP}{_DAY}",
    rf"(?:{_YEAR}{_MM}{_DD}|{_DD}{_MM}{_YEAR}|{_MM}{_DD}{_YEAR})(?:\d{{4}}|\d{{6}})?",
    rf"{_MM}{_DASH}{_YEAR}|{_YEAR}[-/]{_MM}|{_DD}\.{_MM}\.",
    rf"{_DAY}{_GAP}[ivx]{{1,4}}{_GAP}{_YEAR}",
    rf"{_ORDINAL}{_BETWEEN}{_MONTH}(?:{_BETWEEN}{_ANY_YEAR})?",
    rf"{_YEAR}{_BETWEEN}{_MONTH}(?:{_BETWEEN}{_ORDINAL})?",
    rf"{_MONTH}[\W_]{_BETWEEN}{_ORDINAL}(?!\d)(?:{_BETWEEN}{_ANY_YEAR})?",
    rf"{_MONTH}{_BETWEEN}{_YEAR}",
    folded(r"(?:\d{2,4} ?(?:年|년) ?)?\d{1,2} ?(?:月|월) ?\d{1,2} ?(?:日|일)"),
)
DATE_PATTERNS = [rf"(?<!\d)(?:{pattern})(?!\d)" for pattern in _DATES]


def day_patterns(day: str) -> list[str]:
    """Return patterns for the spellings of a known day that might as well be any number."""
    if not (found := re.match(r"(\d\d(\d\d))-?(\d\d)-?(\d\d)", day)):
        return []
    year, yy, mm, dd = found.groups()
    orders = (yy, mm, dd), (dd, mm, yy), (mm, dd, yy), (year,)
    return [rf"(?<!\d){_GAP.join(order)}(?!\d)" for order in orders]


def spans_of(patterns: Iterable[re.Pattern[str]], text: str) -> list[tuple[int, int]]:
    """Return where in a text any pattern matches its folded form. Spans that touch are one."""
    pieces = [folded(letter) for letter in text]
    places = [*(place for place, piece in enumerate(pieces) for _ in piece), len(text)]
    plain, spans = "".join(pieces), list[tuple[int, int]]()
    for first, last in sorted(m.span() for pattern in patterns for m in pattern.finditer(plain)):
        start, stop = places[first], max(places[last], places[last - 1] + 1)
        if spans and start <= spans[-1][1]:
            start, stop = spans[-1][0], max(stop, spans.pop()[1])
        spans.append((start, stop))
    return spans
