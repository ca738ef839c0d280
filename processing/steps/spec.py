"""A step as a user writes it, and a pipeline as it is saved."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.settings import as_text

PIPELINE_VERSION = 1


@dataclass(frozen=True)
class StepSpec:
    """A step's name, and the parameters that differ from its defaults."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    enabled: bool = True

    @classmethod
    def parse(cls, text: str) -> "StepSpec":
        """Read `NAME key=value …`. A value with spaces goes in quotes."""
        lexer = shlex.shlex(text, posix=True)
        lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
        try:
            name, *pairs = list(lexer)
        except ValueError:
            raise IsofieldError(f"cannot read the step '{text}': write NAME key=value …") from None
        for pair in pairs:
            if "=" not in pair:
                raise IsofieldError(f"step {name}: expected key=value, found '{pair}'")
        split = (pair.partition("=") for pair in pairs)
        return cls(name.lower(), {key.lower().replace("-", "_"): value for key, _, value in split})

    def __str__(self) -> str:
        pairs = (f"{key}={shlex.quote(as_text(value))}" for key, value in self.parameters.items())
        return " ".join([self.name, *pairs])


def specs_to_json(specs: Sequence[StepSpec]) -> dict[str, Any]:
    steps = [
        {"name": spec.name, "parameters": dict(spec.parameters)}
        | ({} if spec.enabled else {"enabled": False})
        for spec in specs
    ]
    return {"format": "isofield-pipeline", "format_version": PIPELINE_VERSION, "steps": steps}


def specs_from_json(content: Any) -> list[StepSpec]:
    """Read a saved pipeline, or a plain list of steps."""
    if isinstance(content, dict):
        version = content.get("format_version", 1)
        if not isinstance(version, int) or version > PIPELINE_VERSION:
            raise IsofieldError(f"pipeline version {version} needs a newer Isofield")
        content = content.get("steps")
    if not isinstance(content, list):
        raise IsofieldError("not a pipeline: it has no list of steps")
    return [_spec_from_json(step) for step in content]


def _spec_from_json(step: Any) -> StepSpec:
    if isinstance(step, str):
        return StepSpec.parse(step)
    if isinstance(step, dict) and isinstance(step.get("name"), str):
        parameters = step.get("parameters", {})
        if step.keys() <= {"name", "parameters", "enabled"} and isinstance(parameters, dict):
            return StepSpec(step["name"], parameters, bool(step.get("enabled", True)))
    raise IsofieldError(f"expected a step with 'name' and 'parameters', found {step!r}")
