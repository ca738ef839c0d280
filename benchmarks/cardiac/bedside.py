"""Real beat shapes under flat arrays at a bedside, against the same scans without interference.

Usage: bedside.py [SCANS for each array]. It needs ../shared/data.
"""

import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

from isofield.workflows import analyse  # noqa: E402
from support.bedside import ARRAYS, bedside, errors, map_correlation  # noqa: E402
from support.signals import in_memory  # noqa: E402

DATA = ROOT.parent / "shared" / "data"
SECOND_SOURCE_S = 0.18


def hearts() -> list[str]:
    records = sorted(int(path.stem) for path in (DATA / "ecg/ludb").glob("*.hea"))
    return ["s0010_re", *map(str, records[::5])]


def main(scans: int) -> None:
    for name in ARRAYS:
        limits = np.array([0, 12 if name.startswith("16") else 5, 10, 15])
        rows, correlations, unmeasured = [], [], 0
        for seed, record in enumerate(hearts()[:scans]):
            scan = bedside(DATA, name, record, seed)
            heart, shielded = (
                analyse(in_memory(samples, scan.layout), ranges={})
                for samples in (scan.samples, scan.shielded)
            )
            rows.append(np.abs(errors(heart, shielded, scan)))
            unmeasured += None in (shielded.intervals_ms.qrs, shielded.intervals_ms.qt)
            if not (rows[-1] <= limits).all():
                print(f"    {record}: {np.round(rows[-1], 1)}", *heart.warnings)
            if not name.startswith("16"):
                scan = bedside(DATA, name, record, seed, second_source=True)
                heart = analyse(in_memory(scan.samples, scan.layout), ranges={})
                if heart.average and heart.markers_ms.qrs_onset is not None:
                    correlations.append(map_correlation(heart, scan, SECOND_SOURCE_S))
        right = sum((row <= limits).all() for row in rows)
        wrong = sum((row > limits).any() for row in rows)
        print(f"{name}: {right} right, {len(rows) - right - wrong} withheld, {wrong} wrong")
        print(f"  in {unmeasured}, the shielded scan has no QRS or no QT to compare with")
        print("  beats, mm, QRS, QT: median", np.nanmedian(rows, 0).round(1), end="")
        print(", worst", np.nanmax(rows, 0).round(1))
        if correlations:
            print("  with a second source, the maps correlate", np.sort(correlations).round(3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
