"""Find the damage in an Isofield file, by reading all of it."""

from dataclasses import dataclass, replace

import h5py

from isofield.processing.errors import name_some
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.header import Gap, Header, history_entry, merge_gaps, missing_samples
from isofield.recordings.metadata import Action
from isofield.recordings.source import Reader
from isofield.recordings.storage import checksums

_UNCHUNKED_ROWS = 16384
"""How much to read at a time of samples that another program stored in one piece."""


@dataclass(frozen=True)
class Damage:
    parts: tuple[str, ...]
    """What fails its checksum, in words, apart from `spans`."""
    spans: tuple[Gap, ...]
    """The samples that cannot be read."""

    def in_words(self, rate_hz: float) -> list[str]:
        times = [f"{start / rate_hz:.1f}–{stop / rate_hz:.1f} s" for start, stop in self.spans]
        return [*self.parts, f"the samples within {name_some(times)}"] if times else [*self.parts]


def find_damage(file: h5py.File, progress: Progress = no_progress) -> Damage:
    read, data = checksums.sample_reader(file), file["data"]
    rows = data.chunks[0] if data.chunks else _UNCHUNKED_ROWS
    spans, total = [], 0
    for start in range(0, len(data), rows):
        progress(start / len(data))
        stop = min(start + rows, len(data))
        try:
            total = checksums.bit_sum(read(start, stop), total)
        except checksums.READ_ERRORS:
            spans.append((start, stop))
    parts = checksums.damaged_parts(file)
    if not spans and not checksums.has_sample_sum(file, total):
        parts.append("the samples")
    return Damage(tuple(parts), merge_gaps(spans))


def salvaged(header: Header, read: Reader, damage: Damage) -> tuple[Header, Reader]:
    """Return a header and a reader to which damaged samples are gaps.

    A warning enters the history, so that it stays with every file made from this one.
    """
    words = "; ".join(damage.in_words(header.layout.sampling_rate_hz))
    warning = f"opened despite damage to {words}; do not rely on its measures"
    entry = history_entry(Action.SALVAGE, warnings=[warning])
    history = [*header.metadata.get("history", []), entry]
    header = replace(header, gaps=merge_gaps([*header.gaps, *damage.spans]))

    def read_around(start: int, stop: int) -> Array:
        block, position = missing_samples(stop - start, header), start
        for first, last in (*damage.spans, (stop, stop)):
            if position < (end := min(first, stop)):
                block[position - start : end - start] = read(position, end)
            position = max(position, last)
        return block

    return header.with_metadata(history=history), read_around


def salvage_warnings(header: Header) -> list[str]:
    history = header.metadata.get("history", [])
    salvages = (entry for entry in history if entry.get("action") == Action.SALVAGE)
    return [str(warning) for entry in salvages for warning in entry.get("warnings", [])]
