"""Flip one bit at a time outside a recording's samples, and count what reading it then does.

`python benchmarks/flips.py [COUNT]`. Each trial has its own process, in case HDF5 hangs or crashes.
"""

import os
import pickle
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path

import h5py
import numpy as np

from isofield.processing import IsofieldError
from isofield.recordings import open_recording
from isofield.workflows import annotate, simulate

OUTCOMES = {0: "read unchanged", 1: "refused", 2: "WRONG, unnoticed", 3: "unexpected error"}
PATIENCE_S = 10


def content(path: Path) -> bytes:
    with open_recording(path) as recording:
        return pickle.dumps((recording.header, recording.read()))


def outcome(path: Path, whole: bytes) -> str:
    if (child := os.fork()) == 0:
        signal.alarm(PATIENCE_S)
        try:
            os._exit(0 if content(path) == whole else 2)
        except IsofieldError:
            os._exit(1)
        finally:
            os._exit(3)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return OUTCOMES.get(code, "HDF5 hung" if code == -signal.SIGALRM else "HDF5 crashed")


def main(count: int) -> None:
    random, tally = np.random.default_rng(0), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        simulate(path := Path(folder, "scan.h5"), array="hex7", seconds=1, rate=250)
        with open_recording(path) as recording:
            annotate(recording, annotate=[(0.5, 0, "cough")], landmark="xiphoid")
        with h5py.File(path) as file:
            chunk = file["data"].id.get_chunk_info(0)
        whole, stored = content(path), np.fromfile(path, np.uint8)
        places = np.r_[: chunk.byte_offset, chunk.byte_offset + chunk.size : len(stored)]
        for place in random.choice(places, count, replace=False):
            flipped, bit = stored.copy(), random.integers(8)
            flipped[place] ^= 1 << bit
            flipped.tofile(path)
            tally[found := outcome(path, whole)] += 1
            if found not in (OUTCOMES[0], OUTCOMES[1]):
                print(f"byte {place}, bit {bit}: {found}", flush=True)
    print(f"{count} of {len(places)} bytes:", dict(tally))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4000)
