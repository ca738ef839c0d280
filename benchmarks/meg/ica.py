"""How far `ica` lowers blinks and real heartbeats, with its harm to the brain counted as error."""

import sys
import time
from pathlib import Path

import numpy as np

from isofield.recordings import from_mne
from isofield.workflows import clean

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from support import heads

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
SIZES = {"weak": (1e-13, 1.5e-12), "usual": (2e-13, 3e-12), "strong": (1e-12, 8e-12)}
"""The heart's RMS and the blinks' peak, beside a brain of 300 fT."""

SICK = [f"mitdb/{number}" for number in (101, 102, 104, 106, 108, 109, 112, 114)]

if __name__ == "__main__":
    info = heads.helmet(DATA)
    for name, (size, peak) in (SIZES | {"sick": (4e-13, 3e-12)}).items():
        for seed, record in enumerate(SICK if name == "sick" else ("s0010_re", "100") * 2):
            random = np.random.default_rng(seed)
            brain = heads.brain_noise(info, 30, random)
            added = heads.heartbeats(info, 30, DATA, record, size)
            added += heads.blinks(info, 30, random, peak=peak)
            start = time.process_time()
            cleaned = clean(from_mne(heads.as_raw(info, brain + added)), "ica")
            fall_db = 20 * np.log10(added.std() / (cleaned.read() - brain).std())
            note = cleaned.header.metadata["history"][-1]["notes"][-1]
            print(
                f"{name}, {record}: {fall_db:.1f} dB, {time.process_time() - start:.1f} s; {note}"
            )
