"""Score PQ, QRS and QT, and their uncertainties, against the cardiologists of LUDB and QTDB."""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

from isofield.recordings import open_recording
from isofield.workflows import analyse
from support.labelled import DATA, ludb_intervals_ms, qtdb_intervals_ms, records

MARKS = {"ludb": ludb_intervals_ms, "qtdb": qtdb_intervals_ms}
WIDE_MS, NEAR_MS = 120, 25


def score(title: str, true: np.ndarray, found: np.ndarray, uncertainty: np.ndarray) -> None:
    """Take one interval of each record in ms, with NaN where it is unmarked or withheld."""
    marked = np.isfinite(true)
    given = marked & np.isfinite(found)
    errors, reach = (found - true)[given], uncertainty[given]
    surer, less_sure = np.array_split(np.abs(errors)[np.argsort(reach, kind="stable")], 2)
    print(
        f"{title:<9}{errors.mean():+5.1f} ± {errors.std(ddof=1):4.1f} ms; "
        f"{marked.sum() - given.sum()} of {marked.sum()} withheld; "
        f"{np.mean(np.abs(errors) <= reach):.0%} covered, by a median ±{np.median(reach):.0f}; "
        f"errors {surer.mean():.1f} if surer, else {less_sure.mean():.1f}"
    )
    if title.endswith("qrs"):
        near = (np.abs(found - true) <= NEAR_MS)[true >= WIDE_MS]
        print(f"{'':<9}{near.sum()} of {len(near)} wide complexes within {NEAR_MS} ms")


def main() -> None:
    for database, marks_of in MARKS.items():
        marks, hearts = [], []
        for record in records(DATA / "ecg" / database):
            with open_recording(record) as recording:
                hearts.append(analyse(recording).to_dict())
            marks.append(marks_of(record))
        for name in marks[0]:
            columns = (
                [one[name] for one in marks],
                [heart["intervals_ms"][name] for heart in hearts],
                [heart["uncertainty_ms"][name] for heart in hearts],
            )
            score(f"{database} {name}", *np.array(columns, float))


if __name__ == "__main__":
    main()
