"""The names of channels and of files, made fit for use."""

from collections import Counter
from pathlib import Path

from isofield.processing.errors import IsofieldError

_OTHER_ENDINGS = (
    *(".fif", ".gz", ".ds", ".meg4", ".sqd", ".con", ".edf", ".bdf", ".hea", ".cmeg", ".vhdr"),
    *(".set", ".csv", ".tsv", ".txt", ".lvm", ".tdms", ".xdf", ".mat", ".npy", ".npz", ".wav"),
    *(".xls", ".xlsx", ".json", ".zip", ".pdf", ".png", ".svg", ".gif"),
)
"""An Isofield file under one of these names would mislead whoever opens it."""


def check_native_name(path: Path) -> None:
    """Refuse to write an Isofield file under a name that promises another format."""
    if path.name.lower().endswith(_OTHER_ENDINGS):
        raise IsofieldError(
            f"{path}: this writes an Isofield file, so end the name in .h5; "
            "use export for .fif and .csv"
        )


def unique_names(names: list[str]) -> list[str]:
    """Number the second and later uses of a name."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name.casefold()] += 1
        unique.append(name if seen[name.casefold()] == 1 else f"{name}-{seen[name.casefold()]}")
    return unique
