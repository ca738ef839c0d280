"""Where a recording's EEG electrodes lie."""

import numpy as np

from isofield.processing.types import Array
from isofield.recordings.header import Header


def electrode_positions(header: Header) -> dict[int, Array]:
    """Return the good electrodes' places by row: as digitised, or else by their 10–05 names."""
    layout = header.layout
    rows = layout.pick(("eeg",)).tolist()
    kept = header.metadata.get("vendor", {}).get("channels", [])
    if len(kept) == len(layout.channels):
        places = {row: np.array(kept[row][-1][:3], float) for row in rows}
        if known := {row: p for row, p in places.items() if np.isfinite(p).all() and p.any()}:
            return known
    if not rows:
        return {}
    import mne

    usual = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    usual = {name.casefold(): place for name, place in usual.items()}
    names = {row: layout.names[row].casefold().removeprefix("eeg").strip(" .") for row in rows}
    return {row: usual[name] for row, name in names.items() if name in usual}
