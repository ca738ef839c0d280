"""Settings as frozen dataclasses, from which forms, options and keywords are all made."""

import math
import re
import types
import typing
from collections.abc import Mapping
from dataclasses import Field, field, fields
from pathlib import Path
from typing import Any, TypeVar

from isofield.processing.errors import IsofieldError

_T = TypeVar("_T")


def option(
    default: Any,
    label: str,
    *,
    choices: Mapping[str, str] | None = None,
    hint: str = "",
    live: bool = False,
    file: bool = False,
    help: str = "",
    metavar: str = "",
    repeat: bool = False,
) -> Any:
    """Declare a setting.

    A form shows `label` and `hint`. The command line and the Python reference show `help`, or
    else those two. A device's `live` setting may change in mid-stream. One that may `repeat` is
    a tuple, each of whose items has an option of its own and may hold commas.
    """
    details = {"label": label, "choices": choices, "hint": hint, "live": live, "file": file}
    command_line = {"help": help, "metavar": metavar, "repeat": repeat}
    return field(default=default, metadata=details | command_line)


def help_of(setting: Field[Any]) -> str:
    """Return what the command line and the Python reference say of a setting."""
    details = setting.metadata
    label = details["label"]
    text = details["help"] or (f"{label}: {details['hint']}" if details["hint"] else label)
    if details["choices"] and not details["help"]:
        text += f": {', '.join(details['choices'])}"
    if setting.default is not False and as_text(setting.default) and "default" not in text:
        text += f" (default: {as_text(setting.default)})"
    return text


def check_choices(settings: Any) -> None:
    """Refuse a setting that is none of its declared choices. The first may be anything."""
    for setting in fields(settings)[1:]:
        chosen, known = getattr(settings, setting.name), setting.metadata["choices"]
        for value in chosen if isinstance(chosen, tuple) else [chosen]:
            if known and value is not None and value not in known:
                raise IsofieldError(f"{setting.name} '{value}' is none of {', '.join(known)}")


def as_text(value: Any) -> str:
    """Return a setting as a user would type it."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    return (
        "" if value is None else f"{value + 0.0:.10g}" if isinstance(value, float) else str(value)
    )


def make_settings(kind: type[_T], parameters: Mapping[str, Any]) -> _T:
    """Fill the dataclass `kind` from text or JSON values, converting each to its field's type."""
    hints = typing.get_type_hints(kind)
    declared: dict[str, Field[Any]] = getattr(kind, "__dataclass_fields__", {})
    values = {}
    for key, value in parameters.items():
        if key not in hints:
            known = f"it takes {', '.join(hints)}" if hints else "it takes none"
            raise IsofieldError(f"no parameter is called '{key}'; {known}")
        if value is None and declared[key].default == "":
            continue
        alone = declared[key].metadata.get("repeat") and isinstance(value, str)
        try:
            values[key] = _convert([value] if alone else value, hints[key])
        except (TypeError, ValueError):
            form = declared[key].metadata.get("metavar", "")
            expected = f"; expected {form}" if "," in form else ""
            raise IsofieldError(f"cannot use '{value}' for {key}{expected}") from None
    return kind(**values)


def _convert(value: Any, hint: Any) -> Any:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        is_none = value is None or (isinstance(value, str) and value == "none")
        if is_none and types.NoneType in options:
            return None
        ready = tuple(kind for kind in options[1:] if isinstance(kind, type))
        return value if isinstance(value, ready) else _convert(value, options[0])
    if origin is tuple:
        items = re.findall(r"[^,]+", value) if isinstance(value, str) else value
        if isinstance(items, int | float):
            items = [items]
        if ... not in options and len(items) != len(options):
            raise ValueError(value)
        return tuple(_convert(item, options[0]) for item in items)
    if hint in (str, Path):
        return hint(value)
    if hint is bool:
        if value not in (True, False):
            raise ValueError(value)
        return bool(value)
    number = float(str(value).replace(",", "."))
    if not math.isfinite(number) or number != hint(number):
        raise ValueError(value)
    return hint(number)
