"""Score the beat finder against the cardiologists of MIT-BIH, beside WFDB's XQRS.

`python benchmarks/cardiac/beats.py [whole] [xqrs] [stretches]` runs those parts, by default all.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import wfdb
import wfdb.processing

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

from isofield.recordings import open_recording
from isofield.workflows import analyse
from support.labelled import DATA, MIT_RATE_HZ, Labels, records, stretch_of

MITDB = records(DATA / "ecg/mitdb")


def ours(record: Path) -> np.ndarray:
    with open_recording(record) as recording:
        return np.array(analyse(recording).beats.times_s)


def xqrs(record: Path) -> np.ndarray:
    lead = wfdb.rdrecord(str(record)).p_signal[:, 0]
    return wfdb.processing.xqrs_detect(lead, MIT_RATE_HZ, verbose=False) / MIT_RATE_HZ


def whole(finder: Callable[[Path], np.ndarray]) -> None:
    totals, began = np.zeros(5, int), time.process_time()
    for record in MITDB:
        labels = Labels.of(record)
        times_s = labels.scored(finder(record))
        hit, ventricular = labels.found(times_s), labels.classes == "ventricular"
        counts = len(hit), hit.sum(), len(times_s), ventricular.sum(), hit[ventricular].sum()
        totals += counts
        print(f"  {record.name:<7}{(~hit).sum():4} missed {len(times_s) - hit.sum():4} false")
    labelled, right, found, ventricular, ventricular_found = totals
    print(
        f"{finder.__name__}: {right / labelled:.2%} of {labelled} found, {right / found:.2%} real, "
        f"{ventricular_found / ventricular:.2%} of {ventricular} ventricular; "
        f"{time.process_time() - began:.0f} s of CPU"
    )


def stretches() -> None:
    good = []
    for record in MITDB:
        for first in Labels.of(record).irregular_stretches():
            labels, heart = Labels.of(record).stretch(first), analyse(stretch_of(record, first))
            averaged = np.array(heart.beats.times_s)[np.array(heart.beats.state) == "averaged"]
            kind, share = labels.commonest_class(averaged)
            rate = heart.heart_rate_bpm or 0
            good.append(abs(rate / labels.rate_bpm - 1) <= 0.05 and share >= 0.9)
            print(
                f"  {record.name}@{first:<7}{rate:4.0f} for {labels.rate_bpm:3.0f} /min; "
                f"{len(averaged):2} of {heart.beats.found:2} averaged, {share:4.0%} {kind}",
                "" if good[-1] else "MISS",
            )
    print(f"{sum(good)} of {len(good)} irregular stretches are right")


if __name__ == "__main__":
    parts = {"whole": lambda: whole(ours), "xqrs": lambda: whole(xqrs), "stretches": stretches}
    for name in sys.argv[1:] or parts:
        parts[name]()
