"""Pipelines on disk: the shipped presets, the user's own, and any file."""

import json
from collections.abc import Sequence
from pathlib import Path

from isofield import resources
from isofield.processing.errors import IsofieldError
from isofield.processing.steps.spec import StepSpec, specs_from_json, specs_to_json
from isofield.recordings.disk.decoding import read_text
from isofield.recordings.disk.home import named_file, private_folder, saved_names
from isofield.recordings.disk.output import describe_os_error, whole_file


def read_pipeline(path: Path) -> list[StepSpec]:
    try:
        return specs_from_json(json.loads(read_text(path)))
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    except json.JSONDecodeError as error:
        raise IsofieldError(f"{path.name}, line {error.lineno}: not JSON: {error.msg}") from None
    except IsofieldError as error:
        raise error.about(path.name) from None


def write_pipeline(path: Path, specs: Sequence[StepSpec]) -> None:
    with whole_file(path) as partial:
        partial.write_text(json.dumps(specs_to_json(specs), indent=2) + "\n", encoding="utf-8")


def save_preset(name: str, specs: Sequence[StepSpec]) -> None:
    path = named_file("pipelines", name)
    private_folder(path.parent)
    write_pipeline(path, specs)


def presets() -> dict[str, list[StepSpec]]:
    """Return the shipped pipelines and then the user's. One that cannot be read is left out."""
    found = {
        name: specs_from_json(steps)
        for name, steps in resources.load_json("pipelines.json").items()
    }
    for name in saved_names("pipelines"):
        try:
            found[name] = read_pipeline(named_file("pipelines", name))
        except IsofieldError:
            continue
    return found


def find_pipeline(name: Path) -> list[StepSpec]:
    """Return the pipeline in a file, or else the preset of that name."""
    return (
        presets()[str(name)]
        if not name.exists() and str(name) in presets()
        else read_pipeline(name)
    )
