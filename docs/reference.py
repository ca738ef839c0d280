"""Write the reference in `api.md` from the docstrings: `python docs/reference.py`."""

import ast
import importlib
import inspect
import itertools
import re
import textwrap
import typing
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from isofield.processing.settings import help_of
from isofield.workflows.cardiac.fetal.result import PregnancyResult
from isofield.workflows.results import Result

PAGE = Path(__file__).with_name("api.md")
MARK = "<!-- `python docs/reference.py` writes the rest from the docstrings. -->\n"
PACKAGES = ("workflows", "figures", "recordings", "processing")
MEMBERS = {
    "Recording": "read blocks save close sampling_rate_hz samples duration_s "
    "channels layout gaps warnings",
    "Pipeline": "fit process flush learning_s latency_s steps notes layout",
    "Layout": "sampling_rate_hz channels names high_pass_hz low_pass_hz",
    "Channel": "name kind unit bad",
    "HeartResult": "average",
    "Averages": "responses save",
    "Fit": "response",
    "SourceImage": "values positions_mm at",
    "Oscillations": "ratios coherence",
    "Placed": "placement",
    "Study": "averages",
    "Spectra": "density raw",
    "Response": "times_s values noise layout",
    "DipoleSummary": "strength",
}
"""What is public of each class, besides a result's JSON keys."""
CALLED_WITH = {"Layout": "sampling_rate_hz, channels", "Channel": "name, kind, unit, bad=False"}
"""The public arguments of the dataclasses that users make. The others are private."""


def _attribute_docs(kind: type) -> dict[str, str]:
    docs = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("isofield"):
            body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body
            for first, second in itertools.pairwise(body):
                if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr):
                    docs[first.target.id] = second.value.value
    return docs


def _arguments(function: Any) -> str:
    """Return a signature without its types. A workflow's options are listed apart."""
    code = function.__code__
    own = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    shown = [
        p.replace(annotation=p.empty, default=... if inspect.isfunction(p.default) else p.default)
        for p in inspect.signature(function).parameters.values()
        if p.name in own and p.name != "self" and not p.name.startswith("_")
    ]
    if code.co_flags & inspect.CO_VARKEYWORDS:
        shown.append(inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD))
    return str(inspect.Signature(shown))[1:-1].replace("Ellipsis", "…")


def _line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def _result_classes(hint: Any) -> Iterator[type]:
    if isinstance(hint, type) and (issubclass(hint, Result) or hint.__name__ == "Response"):
        yield hint
    for part in typing.get_args(hint):
        yield from _result_classes(part)


def _links(hint: Any) -> str:
    return " or ".join(f"[{c.__name__}](#{c.__name__.lower()})" for c in _result_classes(hint))


def _members(kind: type, used: list[type]) -> list[str]:
    docs, hints = _attribute_docs(kind), typing.get_type_hints(kind) if is_dataclass(kind) else {}
    names, rows, plain = [], [], []
    if issubclass(kind, Result):
        names = [one.name for one in fields(kind) if one.metadata.get("in_json", True)]
    if kind.__name__ == "HeartResult":
        names = []  # they are those of its base, which is listed too
        used.append(kind.__base__)
    for name in names + MEMBERS.get(kind.__name__, "").split():
        member, label = getattr(kind, name, None), name
        if inspect.isfunction(member):
            label = f"{name}({_arguments(member)})"
        text = docs.get(name) if name in hints else inspect.getdoc(member)
        used += _result_classes(hints.get(name))
        link = _links(hints.get(name))
        if text or link:
            rows.append(f"| `{label}` | {'. '.join(filter(None, (link, _line(text))))} |")
        else:
            plain.append(f"`{label}`")
    table = ["| Member | Meaning |", "|---|---|", *rows, ""] if rows else []
    lead = "It also has" if rows else "It has"
    return table + ([textwrap.fill(f"{lead} {', '.join(plain)}.", 100), ""] if plain else [])


def _entry(name: str, thing: Any, used: list[type]) -> list[str]:
    lines = [f"### `{name}`", ""]
    if inspect.isfunction(thing):
        lines += [f"`{name}({_arguments(thing)})`", ""]
    elif name in CALLED_WITH or name == "Pipeline":
        lines += [f"`{name}({CALLED_WITH.get(name) or _arguments(thing.__init__)})`", ""]
    lines += [inspect.getdoc(thing) or "", ""]
    if inspect.isclass(thing):
        return lines + _members(thing, used)
    if settings := getattr(thing, "Settings", None):
        rows = [f"| `{one.name}` | {_line(help_of(one))} |" for one in fields(settings)]
        lines += ["| Keyword | Meaning |", "|---|---|", *rows, ""]
    returned = inspect.signature(thing).return_annotation
    if links := _links(returned):
        used += _result_classes(returned)
        lines += [f"Result: {links}.", ""]
    return lines


def reference() -> str:
    lines, used, done = [""], list[type](), set()
    for package in PACKAGES:
        module = importlib.import_module(f"isofield.{package}")
        lines += [f"## `isofield.{package}`", ""]
        for name in module.__all__:
            lines += _entry(name, getattr(module, name), used)
    lines += ["## Results", ""]
    used.append(PregnancyResult)  # which `analyse` gives in place of its base
    for kind in used:  # it grows as the parts of each result are found
        if kind not in done:
            done.add(kind)
            doc = re.sub(rf"^{kind.__name__}\(.*", "", inspect.cleandoc(kind.__doc__ or ""))
            lines += [
                f"#### {kind.__name__}",
                "",
                *([doc, ""] if doc else []),
                *_members(kind, used),
            ]
    return "\n".join(lines)


def page() -> str:
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + reference()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
