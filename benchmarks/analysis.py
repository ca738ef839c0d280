"""Time the cardiac analysis of 36 channels and 2 minutes, from the file to the JSON."""

import tempfile
import time
from pathlib import Path

from isofield.devices.simulator.model import SimulatorSettings, simulate_file
from isofield.recordings import open_recording
from isofield.workflows.cardiac.analysis import analyse


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for room in ("shielded", "light", "ward"):
            path, times = Path(folder, f"{room}.h5"), []
            simulate_file(path, SimulatorSettings(environment=room), 120)
            for _ in range(3):
                began = time.perf_counter()
                with open_recording(path) as recording:
                    heart = analyse(recording)
                times.append(time.perf_counter() - began)
            beats = heart.beats.averaged
            print(f"  {room:<9}{min(times):5.2f} s, slowest {max(times):.2f} s; {beats} beats")


if __name__ == "__main__":
    main()
