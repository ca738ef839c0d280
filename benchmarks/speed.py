"""Race Isofield against MNE-Python, and print the table of `docs/validation.md`.

    python benchmarks/speed.py [NAME ...]

Needs `../shared/data`. Without a display, the windows are drawn off screen. The status is 1 if
results disagree or a required ratio is missed.
"""

import sys
from functools import partial

import mne
import races
from harness import scratch_home

ROWS = {
    "bandpass": ("Band-pass 1–40 Hz, 60 s", "`Raw.filter`", 2.5, races.bandpass),
    "sss": ("SSS, 60 s", "`maxwell_filter`", 8, races.sss),
    "tsss": ("tSSS, 60 s", "`maxwell_filter`", 20, races.tsss),
    "files": ("tSSS, 120 s, whole process, each in its own format", "A script", 8, races.files),
    "fif": ("The same, both from one FIF file", "A script", 8, partial(races.files, from_fif=True)),
    "noise": ("Sensor noise, 20 s", "`oversampled_temporal_projection`", 30, races.sensor_noise),
    "dipoles": ("100 dipole fits", "`fit_dipole`", 50, races.dipoles),
    "paging": (
        "A page of 10 s, all channels, every 0.3 s",
        "mne-qt-browser",
        10,
        partial(races.paging, pause_s=0.3),
    ),
    "flicking": (
        "The same, with no pause between pages",
        "mne-qt-browser",
        10,
        partial(races.paging, pause_s=0),
    ),
}


def main(*chosen: str) -> int:
    print(f"306 channels, beside MNE-Python {mne.__version__}\n")
    print("| Work | Peer | Isofield | Peer's time | Ratio | Required | Agreement |")
    print("|---|---|---|---|---|---|---|")
    status = 0
    for name in chosen or ROWS:
        work, peer, required, run = ROWS[name]
        with scratch_home() as folder:
            race = run(folder)
        ratio = race.theirs_s / race.ours_s
        status |= ratio < required or not race.agrees
        cells = [work, peer, f"{race.ours_s:.3g} s", f"{race.theirs_s:.3g} s", f"{ratio:.3g}×"]
        cells += [f"{required}×" + ", missed" * (ratio < required)]
        cells += [race.agreement + ": they disagree" * (not race.agrees)]
        print(f"| {' | '.join(cells)} |", flush=True)
    return int(status)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
