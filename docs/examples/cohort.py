"""Analyse a folder of heart scans into a table: `python cohort.py [FOLDER]`."""

import statistics
import sys
from pathlib import Path

from isofield.figures import save_table
from isofield.workflows import analyse_many, simulate


def simulated_cohort() -> Path:
    folder = Path("cohort")
    folder.mkdir(exist_ok=True)
    for seed, bpm in enumerate((60, 70, 80)):
        simulate(folder / f"{seed}.h5", seed=seed, bpm=bpm, seconds=15, rate=250, overwrite=True)
    return folder


def main() -> None:
    results = list(analyse_many([sys.argv[1] if len(sys.argv) > 1 else simulated_cohort()]))
    save_table(results, "cohort.csv", overwrite=True)

    hearts = [result for result in results if not hasattr(result, "error")]
    qtc = [h.intervals_ms.qtc_fridericia for h in hearts if h.intervals_ms.qtc_fridericia]
    print(f"{len(hearts)} of {len(results)} files were read, and {len(qtc)} have a QTc")
    if qtc:
        print(f"Median QTc (Fridericia): {statistics.median(qtc):.0f} ms")


if __name__ == "__main__":  # each worker process imports this file
    main()
