"""Reference ranges: those that Isofield ships, or the user's own."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from isofield import resources
from isofield.processing.errors import IsofieldError
from isofield.recordings.disk.home import home, private_folder, read_json, write_json

_FORMAT, _VERSION = "isofield-ranges", 1
DOMAINS = ("both", "B", "dB/dt")


@dataclass(frozen=True)
class Range:
    """Limits in the measure's own unit, of which one may be open.

    With `low` above `high`, an angle's range runs through 180°.
    """

    low: float | None
    high: float | None
    source: str
    domain: str = "both"

    def __post_init__(self) -> None:
        limits = [limit for limit in (self.low, self.high) if limit is not None]
        if not limits or not all(map(math.isfinite, limits)):
            raise IsofieldError("a range needs a lower or an upper limit")
        if not self.source.strip():
            raise IsofieldError("a range needs its source")
        if self.domain not in DOMAINS:
            raise IsofieldError(f"the domain '{self.domain}' is none of {', '.join(DOMAINS)}")

    @property
    def wraps(self) -> bool:
        return self.low is not None and self.high is not None and self.low > self.high

    def excludes(self, value: float) -> bool:
        below = self.low is not None and value < self.low
        above = self.high is not None and value > self.high
        return (below and above) if self.wraps else (below or above)


def _path() -> Path:
    return home() / "ranges.json"


def shipped_ranges() -> dict[str, Range]:
    return {key: Range(**entry) for key, entry in resources.load_json("ranges.json").items()}


def load_ranges(path: Path | None = None) -> dict[str, Range]:
    if path is None and not _path().exists():
        return shipped_ranges()
    path = path or _path()
    content = read_json(path, _FORMAT, _VERSION)
    try:
        return {key: Range(**entry) for key, entry in content["ranges"].items()}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise IsofieldError(f"{path}: the ranges are damaged: {error}") from None


def save_ranges(ranges: Mapping[str, Range]) -> None:
    private_folder(home())
    write_json(_path(), _FORMAT, _VERSION, {"ranges": {k: asdict(r) for k, r in ranges.items()}})
