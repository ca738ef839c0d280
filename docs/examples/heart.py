"""Measure one heart, draw it, and write its report: `python heart.py [SCAN]`."""

import sys

from isofield.figures import plot, save_report
from isofield.recordings import open_recording
from isofield.workflows import analyse, simulate

if len(sys.argv) > 1:
    scan = sys.argv[1]
else:
    scan = simulate("heart.h5", environment="light", seconds=20, rate=500, overwrite=True).file

with open_recording(scan) as recording:
    heart = analyse(recording)

print(f"{heart.beats.averaged} of {heart.beats.found} beats, at {heart.heart_rate_bpm} /min")
print(f"QRS {heart.intervals_ms.qrs} ms, QT {heart.intervals_ms.qt} ms")
if heart.peaks.r.dipole is not None:
    print(f"R dipole at {heart.peaks.r.dipole.position_mm} mm")
for warning in heart.warnings:
    print("Warning:", warning)

if heart.average is not None:
    plot(heart).savefig("heart.png")
save_report(heart, "heart.pdf", overwrite=True)
