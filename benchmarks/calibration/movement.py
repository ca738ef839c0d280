"""Correct a moving chest and a moving head, the head beside MNE-Python's Maxwell filter.

Also self-localisation with coils of unequal moments. Name `chest`, `head` or `moments` to run one.
"""

import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import mne
import numpy as np

from isofield.recordings import from_mne
from isofield.workflows import analyse, calibrate, clean

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests"))
from support import coils, moving  # noqa: E402
from support.signals import in_memory  # noqa: E402

CHESTS = {
    "at once": {},
    "over 0.3 s": {"lasting_s": 0.3},
    "over 1 s": {"lasting_s": 1.0},
    "over 5 s": {"lasting_s": 5.0},
    "with a tilt": {"lasting_s": 0.5, "shift": (0.012, 0.012, -0.01), "turn_deg": (3, -3, 4)},
    "1.5 % and 0.9° of errors": {"lasting_s": 0.5, "errors": 0.015},
    "one sensor slips 7 mm": {"lasting_s": 0.5, "slip": (0.005, 0.004, 0.003)},
}


def chest(folder: Path) -> None:
    step = f"movement sources={moving.coil_table(folder / 'coils.csv')}"
    print("Chest, 20 mm and 6°: beats averaged, shape groups, and dipole error, corrected and not")
    for name, case in CHESTS.items():
        samples, layout, beats, _ = moving.chest_scan(30, **case)
        figures = []
        for steps in ([step, "auto"], ["bandpass low=0.5 high=100"]):
            heart = analyse(in_memory(samples, layout), step=steps)
            off = np.linalg.norm(heart.peaks.r.dipole.position_mm - 1e3 * moving.HEART)
            groups = len(heart.beats.groups)
            figures.append(f"{heart.beats.averaged} of {len(beats)} in {groups}, {off:.2f} mm")
        print(f"  {name}: {'; '.join(figures)}")


def head(folder: Path) -> None:
    for interp, late_s in (("cos2", 0), ("zero", 0.5)):
        raw, table = moving.head_scan(ROOT.parent / "shared" / "data", 20, interp=interp)
        began = time.process_time()
        clean(from_mne(raw), "movement").save(folder / "own.h5", overwrite=True)
        own_s, began = time.process_time() - began, time.process_time()
        amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=0.125, t_window=0.25)
        places = mne.chpi.compute_chpi_locs(raw.info, amplitudes)
        poses = mne.chpi.compute_head_pos(raw.info, places)
        quiet = mne.chpi.filter_chpi(raw.copy(), include_line=False)
        poses_s, began = time.process_time() - began, time.process_time()
        peer = mne.preprocessing.maxwell_filter(quiet, origin=moving.SPHERE, head_pos=poses)
        filter_s = time.process_time() - began
        true = mne.preprocessing.maxwell_filter(quiet, origin=moving.SPHERE, head_pos=table)
        corrected = clean(from_mne(raw), "movement").settled()
        mm, degrees = moving.pose_errors(corrected, table, late_s)
        errors = [
            moving.brain_error_mm(r) for r in (corrected, *map(from_mne, (peer, true, quiet)))
        ]
        print(f"Head, interp={interp}: poses within {mm:.2f} mm and {degrees:.2f}°")
        print("  dipole {:.2f} mm; MNE {:.2f}, with true poses {:.2f}; none {:.2f}".format(*errors))
        print(f"  CPU {own_s:.1f} s; MNE {poses_s:.1f} s for poses and {filter_s:.1f} s to filter")


def moments(folder: Path) -> None:
    print("3 % of spread in the moments: the worst sensor's mm, and its stated uncertainty")
    for seed, mean_is_known in product(range(8), (True, False)):
        array = coils.Misbuilt(coils.flat_grid(8, 5), seed)
        factors = array.random.normal(1, 0.03, 120)
        factors /= factors.mean() if mean_is_known else 1
        spread = dict(zip(array.names, factors, strict=True))
        rows = [(coil, channel, pt * spread[coil]) for coil, channel, pt in array.rows()]
        table = coils.write_fields(folder / "f.csv", rows)
        nominal = array.geometry(folder / "g.csv")
        found = calibrate("poses", table, geometry=nominal, moment=coils.MOMENT)
        off_mm = array.errors(found.to_dict()["channels"])[0]
        stated = max(channel.uncertainty_mm for channel in found.channels)
        print(f"  mean moment {factors.mean():.4f}: {off_mm:.3f}, {stated:.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (chest, head, moments):
            if part.__name__ in sys.argv or not sys.argv[1:]:
                part(Path(scratch))
