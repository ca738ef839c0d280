"""Time–frequency, beamformer and minimum norm beside MNE's, on a burst that MNE simulates."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np

from isofield.recordings import from_mne
from isofield.workflows import image_sources, time_frequency
from isofield.workflows.meg.imaging import METHODS

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from support import heads

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
SPAN_S = (0.2, 0.3)
POSITIONS = [
    (-0.046, 0.012, 0.069),
    (0.055, -0.01, 0.05),
    (0.02, 0.005, 0.1),
    (-0.025, -0.02, 0.075),
]


def timed(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return job(*arguments), time.process_time() - start


def their_epochs(raw: mne.io.Raw, margin_s: float = 0.0) -> mne.Epochs:
    return mne.Epochs(
        raw, mne.find_events(raw), None, -0.2 - margin_s, 0.5 + margin_s, preload=True
    )


def their_peak(raw: mne.io.Raw) -> tuple[float, float]:
    hz = np.arange(6.0, 41)
    power, _ = their_epochs(raw, 0.24).compute_tfr(
        "morlet",
        hz,
        n_cycles=np.maximum(3, hz / 4),
        average=True,
        return_itc=True,
        decim=2,
        use_fft=True,
    )
    change = power.apply_baseline((-0.2, -0.08), "ratio").crop(0, 0.5).data.mean(0)
    row, column = np.unravel_index(change.argmax(), change.shape)
    return 1e3 * power.times[column], hz[row]


def our_peak(raw: mne.io.Raw) -> tuple[float, float]:
    [found] = time_frequency(from_mne(raw), step=[]).conditions
    return found.peak_ms, found.peak_hz


def their_image(raw: mne.io.Raw, method: str, grid: np.ndarray) -> np.ndarray:
    epochs = their_epochs(raw)
    noise, evoked = mne.compute_covariance(epochs, tmax=0), epochs.average()
    noise = mne.cov.regularize(noise, raw.info, 0.05, 0.05)
    space = mne.setup_volume_source_space(
        pos={"rr": grid, "nn": np.tile([0, 0, 1.0], (len(grid), 1))}
    )
    head = mne.make_sphere_model(heads.CENTRE, None)
    forward = mne.make_forward_solution(raw.info, None, space, head, eeg=False)
    if method == "lcmv":
        covariance = mne.compute_covariance(epochs)
        filters = mne.beamformer.make_lcmv(
            raw.info, forward, covariance, noise_cov=noise, pick_ori="max-power", reduce_rank=True
        )
        image = mne.beamformer.apply_lcmv(evoked, filters)
    else:
        inverse = mne.minimum_norm.make_inverse_operator(raw.info, forward, noise, loose=1)
        name = {"minimum-norm": "MNE", "dspm": "dSPM", "sloreta": "sLORETA"}[method]
        image = mne.minimum_norm.apply_inverse(evoked, inverse, method=name)
    return grid[(image.crop(*SPAN_S).data ** 2).sum(1).argmax()]


def our_image(raw: mne.io.Raw, method: str) -> Any:
    span = {"from_ms": 1e3 * SPAN_S[0], "to_ms": 1e3 * SPAN_S[1]}
    return image_sources(from_mne(raw), method=method, sphere_mm=(0, 0, 40), step=[], **span)


if __name__ == "__main__":
    mne.set_log_level("error")
    raw = heads.burst_scan(info := heads.helmet(DATA, "meg"), 60)
    print(f"true: {1e3 * heads.BURST['time_s']:g} ms, {heads.BURST['hz']:g} Hz")
    for name, job in (("Isofield", our_peak), ("MNE", their_peak)):
        (ms, hz), seconds = timed(job, raw)
        print(f"time–frequency, {name}: {ms:.0f} ms, {hz:g} Hz; {seconds:.1f} s")
    raws = [heads.burst_scan(info, 60, seed=n, position=p) for n, p in enumerate(POSITIONS)]
    for method in sys.argv[1:] or METHODS:
        errors, seconds = [], []
        for raw, position in zip(raws, POSITIONS, strict=True):
            ours, our_s = timed(our_image, raw, method)
            theirs, their_s = timed(their_image, raw, method, ours.positions_mm / 1e3)
            peaks = np.array([ours.peak_mm, 1e3 * theirs])
            errors.append(np.linalg.norm(peaks - 1e3 * np.array(position), axis=1).round(1))
            seconds.append((our_s, their_s))
        for name, found, spent in zip(
            ("Isofield", "MNE"), np.transpose(errors), np.mean(seconds, 0), strict=True
        ):
            print(f"{method}, {name}: {found} mm, mean {found.mean():.1f}; {spent:.1f} s")
