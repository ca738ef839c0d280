"""Clean an MEG recording, average it, and fit each condition: `python evoked.py [RAW]`."""

import sys

from isofield.figures import plot
from isofield.recordings import open_recording
from isofield.workflows import average, clean, fit_dipoles, simulate

if len(sys.argv) > 1:
    raw = sys.argv[1]
else:
    raw = simulate("raw.h5", array="opm192", seconds=20, rate=250, overwrite=True).file

with open_recording(raw) as recording:
    cleaned = clean(recording, ["hfc", "bandpass low=1 high=40"])
    averages = average(cleaned, epoch_ms=(-100, 300))
averages.save("averages.h5", overwrite=True)

with open_recording("averages.h5") as stored:
    for number, response in enumerate(averages.responses, 1):
        fit = fit_dipoles(stored, condition=response.name, from_ms=80, to_ms=120)
        best = max(fit.dipoles, key=lambda dipole: dipole.gof_percent or 0)
        print(f"{fit.condition}: {best.position_mm} mm at {best.time_ms} ms, {best.gof_percent} %")
        plot(fit).savefig(f"dipoles-{number}.png")
