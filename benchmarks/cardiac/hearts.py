"""Find and localise sick hearts with no ECG: LUDB's as dipoles, and the simulator's at any rate.

`python benchmarks/cardiac/hearts.py [ludb] [rates] [kinds]` runs those parts, by default all.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

from isofield.devices.simulator.hearts import KINDS
from isofield.workflows import analyse
from isofield.workflows.cardiac.result import HeartResult
from support.labelled import DATA, DIPOLE_AT, as_dipole, ludb_beats_s, records
from support.signals import in_memory, simulated, unmatched


def off_mm(heart: HeartResult, true_mm: np.ndarray) -> float:
    dipole = heart.peaks.r.dipole
    return float(np.linalg.norm(np.subtract(dipole.position_mm, true_mm))) if dipole else np.inf


def ludb() -> None:
    counts, errors_mm = np.zeros(3, int), []
    for record in records(DATA / "ecg/ludb"):
        heart, true_s = analyse(as_dipole(record)), ludb_beats_s(record)
        marked = [t for t in heart.beats.times_s if true_s[0] - 0.15 < t < true_s[-1] + 0.15]
        missed, invented = unmatched(true_s, marked, 0.15)
        counts += len(true_s), missed, invented
        errors_mm.append(off_mm(heart, 1e3 * DIPOLE_AT))
        if missed or invented or errors_mm[-1] > 3:
            print(f"  {record.name}: {missed} missed, {invented} unmarked, {errors_mm[-1]:.1f} mm")
    print("LUDB: {} marked beats, {} missed, {} unmarked;".format(*counts), end=" ")
    print(f"median {np.median(errors_mm):.1f} mm, worst {max(errors_mm):.1f} mm")


def simulate(**settings: object) -> None:
    samples, layout, truth = simulated(30, rate=500, **settings)
    heart = analyse(in_memory(samples, layout))
    missed, invented = unmatched(truth["beat_times_s"], heart.beats.times_s)
    print(
        *settings.values(),
        f"{missed} missed, {invented} invented, {heart.beats.averaged} averaged;",
        f"{off_mm(heart, truth['peaks']['r']['position_mm']):.1f} mm;",
        *vars(heart.intervals_ms).values(),
        *vars(heart.rhythm).values(),
    )


def rates() -> None:
    for room in ("shielded", "ward"):
        for bpm in (30, 45, 100, 150, 180, 205, 230, 250):
            simulate(environment=room, bpm=bpm)


def kinds() -> None:
    for array, room in (("chest36", "shielded"), ("chest36", "ward"), ("hex37", "light")):
        for subject in KINDS:
            simulate(array=array, environment=room, subject=subject)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("ludb", "rates", "kinds"):
        {"ludb": ludb, "rates": rates, "kinds": kinds}[name]()
