"""What each step keeps of a subject that looks like its noise, and what it gains on real noise.

Usage: harm.py [SEEDS for each case]. It needs ../shared/data.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

from isofield.processing import IsofieldError  # noqa: E402
from isofield.recordings import open_recording  # noqa: E402
from isofield.workflows import analyse, clean, describe  # noqa: E402
from support import subjects  # noqa: E402
from support.bedside import bedside  # noqa: E402
from support.signals import cleaned, in_memory  # noqa: E402

DATA = ROOT.parent / "shared" / "data"
KEPT: list[tuple[str, str, Callable[..., subjects.Case]]] = [
    ("auto", "10 Hz rhythm", subjects.rhythm),
    ("auto", "tachycardia", subjects.tachycardia),
    ("auto", "brain spike", partial(subjects.brain_spike, DATA)),
    ("artifacts", "brain spike", partial(subjects.brain_spike, DATA)),
    ("sensor-noise", "ectopic beat", partial(subjects.ectopic_beat, DATA)),
    ("sensor-noise", "brain spike", partial(subjects.brain_spike, DATA)),
    ("subsets", "dipole in real noise", partial(subjects.dipole_in_real_noise, DATA)),
]
REAL = {"Neuromag": "meg/141027_cropped_90Hz_raw.fif", "KIT": "meg/test.sqd"}
STEPS = ("auto", "artifacts", "interference", "hfc", "ssp", "sss", "tsss", "subsets")


def subjects_kept(seeds: int) -> None:
    for step, name, make in KEPT:
        kept, fall_db = np.transpose([make(seed).through(step)[:2] for seed in range(seeds)])
        print(f"{step}, {name}: kept {kept.round(2)}, noise down {fall_db.round(1)} dB")
    for deviations in (8, 10):
        falls = []
        for seed in range(seeds):
            layout, quiet, flips = subjects.two_level_noise(seed, deviations)
            left = cleaned(quiet + flips, layout, "artifacts")[0] - quiet
            falls.append(20 * np.log10(flips[17].std() / left[17].std()))
        print(f"artifacts, two levels {deviations} deviations apart: down {np.round(falls, 1)} dB")


def intervals() -> None:
    scan = bedside(DATA, "36 magnetometers")
    ward, cells = subjects.heart_in_a_ward(DATA), subjects.heart_under_triaxial_cells(DATA)
    quiet = ward.subject + np.random.default_rng(0).normal(0, 5e-13, ward.subject.shape)
    for step, layout, samples, true in (
        ("notch hz=16.7 harmonics=1", scan.layout, scan.shielded, scan.shielded),
        ("tsss", ward.layout, ward.samples, quiet),
        ("subsets", cells.layout, cells.samples, cells.samples),
    ):
        for steps, values in (([], true), ([step], samples)):
            heart = analyse(in_memory(values, layout), step=steps, ranges={})
            print(
                f"{steps}: kept {heart.effect.kept_percent} %, QRS {heart.intervals_ms.qrs}, "
                f"QT {heart.intervals_ms.qt}, SDNN {heart.hrv.sdnn_ms}, "
                f"{len(heart.beats.groups)} shapes, ST–T ratio {heart.st_t_dynamics.ratio}",
                *heart.warnings,
            )


def real_noise() -> None:
    for name, path in REAL.items():
        with open_recording(DATA / path) as recording:
            for step in (*STEPS, "sensor-noise"):
                # Sensor noise shows only once the interference is gone.
                source = clean(recording) if step == "sensor-noise" else recording
                try:
                    effect = describe(clean(source, step)).history[-1].effect
                except IsofieldError:
                    continue
                print(
                    f"{name}, {step}: noise down {effect.noise_fall_db} dB, from sample to sample "
                    f"{effect.fast_noise_fall_db} dB; {effect.kept_percent} % kept",
                    *effect.spoils,
                )


if __name__ == "__main__":
    subjects_kept(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
    intervals()
    real_noise()
