"""Each piece of work, done by Isofield and by its peer. Isofield's time includes its set-up."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import scipy.signal
from harness import ISOFIELD, run_for, shown_window, wait_for
from helmet import MEG, RATE_HZ, helmet
from PySide6.QtWidgets import QApplication

from isofield.processing import Pipeline
from isofield.recordings import open_recording
from isofield.workflows.evoked.averaging import average
from isofield.workflows.evoked.model import FitOptions, prepare

PLAIN = "origin_mm=0,13,-6 regularize=none"
MAXWELL = {
    "origin": (0, 0.013, -0.006),
    "coord_frame": "meg",
    "bad_condition": "ignore",
    "regularize": None,
}
TEMPORAL = MAXWELL | {"st_duration": 10, "st_overlap": False}
SCRIPT = f"""
import sys, mne
mne.set_log_level("error")
raw = mne.preprocessing.maxwell_filter(mne.io.read_raw_fif(sys.argv[1]), **{TEMPORAL})
raw.save(sys.argv[2], overwrite=True)
"""


@dataclass(frozen=True)
class Race:
    ours_s: float
    theirs_s: float
    agreement: str
    agrees: bool


def timed(action: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    best = np.inf
    for _ in range(repeats):
        result = None
        began = time.perf_counter()
        result = action()
        best = min(best, time.perf_counter() - began)
    return best, result


def _cleaned(step: str, samples: np.ndarray) -> np.ndarray:
    pipeline = Pipeline([step], helmet().layout)
    if pipeline.learning_s:
        pipeline.fit(samples[:, : 30 * RATE_HZ])
    return pipeline.finish(samples)


def _alike(
    ours: tuple[float, Any], theirs: tuple[float, Any], limit: float, where: str = ""
) -> Race:
    apart = helmet().size(ours[1] - theirs[1]) / helmet().size(theirs[1])
    return Race(ours[0], theirs[0], f"{apart:.0e} apart{where}", apart < limit)


def bandpass(_: Path) -> Race:
    raws = [helmet().raw() for _ in range(5)]  # MNE filters in place
    ours = timed(lambda: _cleaned("bandpass low=1 high=40", helmet().samples))
    theirs = timed(lambda: raws.pop().filter(1, 40)._data)
    band = scipy.signal.butter(8, (4, 25), "bandpass", fs=RATE_HZ, output="sos")
    inner = [(s, scipy.signal.sosfilt(band, x)[:, 5000:-5000]) for s, x in (ours, theirs)]
    return _alike(inner[0], inner[1], 0.01, " at 4–25 Hz")


def sss(_: Path) -> Race:
    raw = helmet().raw()
    theirs = timed(lambda: mne.preprocessing.maxwell_filter(raw, **MAXWELL)._data)
    return _alike(timed(lambda: _cleaned(f"sss {PLAIN}", helmet().samples)), theirs, 1e-5)


def tsss(_: Path) -> Race:
    raw = helmet().raw()
    theirs = timed(lambda: mne.preprocessing.maxwell_filter(raw, **TEMPORAL)._data, 2)
    return _alike(timed(lambda: _cleaned(f"tsss {PLAIN}", helmet().samples)), theirs, 1e-5)


def files(folder: Path, from_fif: bool = False) -> Race:
    source, ours, theirs = (folder / name for name in ("in_raw.fif", "out.h5", "out_raw.fif"))
    helmet().raw(2).save(source, overwrite=True)
    own = source if from_fif else helmet().write(folder / "in.h5", 2)
    command = [*ISOFIELD, "clean", own, ours, "--overwrite", "--step", f"tsss {PLAIN}"]
    ours_s = timed(lambda: subprocess.check_output(command))[0]
    theirs_s = timed(
        lambda: subprocess.check_output([sys.executable, "-c", SCRIPT, source, theirs]), 2
    )[0]
    with open_recording(ours) as found:
        return _alike(
            (ours_s, found.read()), (theirs_s, mne.io.read_raw_fif(theirs).get_data()), 1e-5
        )


def sensor_noise(_: Path) -> Race:
    data, raw = helmet(), helmet().raw().crop(0, 20, include_tmax=False)
    samples, signal = raw.get_data(), data.signal[:, : raw.n_times]
    ours_s, ours = timed(lambda: _cleaned("sensor-noise", samples))
    theirs_s, theirs = timed(
        lambda: mne.preprocessing.oversampled_temporal_projection(raw)._data, 1
    )
    falls = [data.size(samples - signal) / data.size(found - signal) for found in (ours, theirs)]
    return Race(
        ours_s, theirs_s, "noise falls {:.1f}× and {:.1f}×".format(*falls), falls[0] > falls[1]
    )


def dipoles(_: Path) -> Race:
    """These are real responses, with their projectors and their noise covariance."""
    mne.set_log_level("error")
    centre, instants = np.array([0, 0, 0.04]), slice(150, 250)
    with open_recording(MEG / "test-ave.fif.gz") as recording:
        layout = recording.layout
        response = average(recording).responses[3]

    def ours() -> list[Any]:
        prepared = prepare(response, layout, FitOptions(sphere=centre, noise=MEG / "test-cov.fif"))
        return prepared.localiser.fit(prepared.evoked.values[:, instants])

    evoked = mne.read_evokeds(MEG / "test-ave.fif.gz", 3, baseline=(None, 0)).pick("meg")
    evoked.crop(*evoked.times[instants][[0, -1]])
    sphere = mne.make_sphere_model(centre, None)
    ours_s, found = timed(ours)
    theirs_s, (theirs, _) = timed(lambda: mne.fit_dipole(evoked, MEG / "test-cov.fif", sphere), 1)
    apart_mm = (
        1e3 * np.linalg.norm([one.position for one in found] - theirs.pos, axis=1)[theirs.gof > 30]
    )
    agreement = f"within {apart_mm.max():.1f} mm at the {len(apart_mm)} fits above 30 %"
    return Race(
        ours_s, theirs_s, agreement, len(found) == len(theirs) == 100 and apart_mm.max() < 2
    )


def paging(folder: Path, pause_s: float) -> Race:
    """From the key to the painted page. Isofield reads its file, and the peer has it in memory.

    Each program gets `pause_s` between the keys, as while a person looks at a page.
    """
    pages, ours = 10, []
    with shown_window() as window:
        review, browser = window.review, window.review.browser
        window.files.open(helmet().write(folder / "in.h5", 2))
        wait_for(lambda: review.document.now.recording)
        review.cleaning.choose([])
        review.show_page(review.traces)
        browser.traces.arrangement.setCurrentText("All rows")
        browser.traces.scales.time.setCurrentText("10 s")
        wait_for(
            lambda: review.document.now.findings and not any(lane.is_busy for lane in review.lanes)
        )
        for _ in range(pages):
            run_for(pause_s)
            began, before = time.perf_counter(), browser.page
            browser.scroll_by(1)
            wait_for(lambda before=before: browser.page is not before)
            browser.traces.canvas.viewport().repaint()
            ours.append(time.perf_counter() - began)
        shown = len(browser.traces.rows), browser.page.traces.start_s
        size = window.size()
    mne.viz.set_browser_backend("qt")
    peer, theirs = helmet().raw(2).plot(n_channels=306, duration=10, block=False, splash=False), []
    peer.resize(size)
    run_for(8)  # it prepares its data in the background
    for _ in range(pages):
        run_for(pause_s)
        began = time.perf_counter()
        peer.hscroll("+full")
        QApplication.processEvents()
        theirs.append(time.perf_counter() - began)
    same = shown == (len(peer.mne.traces), round(peer.mne.t_start))
    with warnings.catch_warnings(action="ignore"):
        peer.close()
    return Race(
        float(np.median(ours)), float(np.median(theirs)), "the same channels and span", same
    )
