"""Time self-localisation of 64 triaxial sensors, from the table of fields to the result."""

import tempfile
import time
from pathlib import Path

import numpy as np

from isofield.devices.simulator.sensors import as_built
from isofield.processing.calibration.coupling import Emitter, all_readings
from isofield.processing.sensors.presets import preset_layout
from isofield.recordings.tables.named import write_table
from isofield.workflows import calibrate

MOMENT = 1.57e-7


def main() -> None:
    layout, random = preset_layout("opm192"), np.random.default_rng(0)
    built, names = as_built(layout.sensors(np.arange(192)), "large", random), layout.names
    fields = 1e12 * MOMENT * all_readings(built, built, Emitter()) + random.normal(
        0, 0.2, (192, 192)
    )
    wild = random.random(fields.shape) < 0.005
    fields[wild] = random.normal(0, 1000, wild.sum())
    places = np.array([sensor.position for sensor in built])
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    with tempfile.TemporaryDirectory() as folder:
        for reach_mm in (80, 300):
            pairs = np.argwhere((apart > 1e-3) & (apart < reach_mm / 1e3))
            rows = ((names[a], names[b], float(fields[a, b])) for a, b in pairs)
            write_table(Path(folder, "f.csv"), ("source", "channel", "field_pT"), rows, True)
            began = time.perf_counter()
            calibrate("poses", Path(folder, "f.csv"), geometry="opm192", moment=MOMENT)
            print(
                f"  {len(pairs)} readings, within {reach_mm} mm: "
                f"{time.perf_counter() - began:.1f} s"
            )


if __name__ == "__main__":
    main()
