"""Array presets, pipelines, icons and themes. Private: see `docs/api.md`."""

import json
from functools import cache
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent


def load_json(name: str) -> Any:
    """Return the content of one of the JSON files shipped with Isofield."""
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


@cache
def version() -> str:
    """Return the installed version of Isofield."""
    from importlib import metadata

    return metadata.version("isofield")
