"""Time Isofield beside MNE-Python on the same data, and check that they agree.

    python benchmarks/peers.py [sss] [tsss] [sensor-noise] [memory]

Needs `../shared/data` for a real 306-channel helmet. Isofield's time includes its learning.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import scipy.signal

from isofield.processing import Pipeline
from isofield.processing.sensors.array import SensorArray
from isofield.processing.sources.forward import Sphere
from isofield.processing.spans import join
from isofield.recordings.header import Header
from isofield.recordings.native.hdf5 import write_hdf5
from isofield.recordings.vendors.mne_info import layout_from_info

HELMET = Path(__file__).resolve().parents[2] / "shared/data/meg/141027_cropped_90Hz_raw.fif"
RATE_HZ, SECONDS, PLAIN = 1000, 60, "origin_mm=0,13,-6 regularize=none"
PEAK = """
import sys
from isofield.app.cli import main
main(sys.argv[1:])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def timed(action: Callable[[], np.ndarray], repeats: int = 2) -> tuple[float, np.ndarray]:
    best = np.inf
    for _ in range(repeats):
        began = time.perf_counter()
        result = action()
        best = min(best, time.perf_counter() - began)
    return best, result


def main(*chosen: str) -> None:
    mne.set_log_level("error")
    info = mne.io.read_info(HELMET)
    with info._unlock():
        info.update(sfreq=float(RATE_HZ), lowpass=RATE_HZ / 2, projs=[])
    layout, random = replace(layout_from_info(info)[0], body="head"), np.random.default_rng(0)
    spread = layout.equal_noise(np.arange(306))[:, None]
    places = random.uniform((-0.04, -0.03, 0.01), (0.04, 0.05, 0.04), (5, 3))
    lead = Sphere(np.zeros(3), 0.08).lead_field(SensorArray(layout.sensors(np.arange(306))), places)
    courses = scipy.signal.lfilter(
        *scipy.signal.butter(4, 40, fs=RATE_HZ), random.normal(size=(5, SECONDS * RATE_HZ))
    )
    signal = (lead * random.normal(size=(5, 3, 1))).sum(1).T @ courses
    signal *= 2e-13 / (signal / spread).std()
    noise = 1e-13 * spread * random.normal(size=signal.shape)
    samples = signal + noise
    raw, header = mne.io.RawArray(samples, info), Header.in_si(layout, samples=samples.shape[1])

    def ours(step: str) -> np.ndarray:
        pipeline = Pipeline([step], layout)
        pipeline.fit(samples[:, 15 * RATE_HZ : 45 * RATE_HZ])
        return join([pipeline.process(samples), pipeline.flush()])

    def maxwell(**more: object) -> np.ndarray:
        frame = {"origin": (0, 0.013, -0.006), "coord_frame": "meg", "bad_condition": "ignore"}
        return mne.preprocessing.maxwell_filter(raw, regularize=None, **frame, **more)._data

    print(f"306 channels, {SECONDS} s at {RATE_HZ} Hz; MNE-Python {mne.__version__}")
    for step, peer, repeats in (
        (f"sss {PLAIN}", maxwell, 3),
        (f"tsss {PLAIN}", lambda: maxwell(st_duration=10, st_overlap=False), 1),
        ("sensor-noise", lambda: mne.preprocessing.oversampled_temporal_projection(raw)._data, 1),
    ):
        if chosen and step.split()[0] not in chosen:
            continue
        (our_s, found), (their_s, theirs) = (
            timed(lambda step=step: ours(step), 3),
            timed(peer, repeats),
        )
        agreement = (
            f"they differ by {((found - theirs) / spread).std() / (theirs / spread).std():.1e}"
        )
        if step == "sensor-noise":
            falls = [
                (noise / spread).std() / ((x - signal) / spread).std() for x in (found, theirs)
            ]
            agreement = "the error falls {:.1f} and {:.1f} times".format(*falls)
        name = step.split()[0]
        print(
            f"  {name:<13}{our_s:6.2f} s  MNE {their_s:6.2f} s  {their_s / our_s:5.1f}×", agreement
        )

    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.h5"), Path(folder, "out.h5")
        for times in (1, 10) if "memory" in chosen or not chosen else ():
            write_hdf5(source, header, [samples.T] * times, overwrite=True)
            words = [
                "clean",
                source,
                output,
                "--overwrite",
                "--step",
                "tsss",
                "--step",
                "sensor-noise",
            ]
            peak_kb = subprocess.check_output([sys.executable, "-P", "-c", PEAK, *words]).split()[
                -1
            ]
            print(f"  tsss, sensor-noise, {times * SECONDS} s file: peak {int(peak_kb) // 1024} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
