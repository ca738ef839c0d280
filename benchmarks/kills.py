"""Kill `isofield record` at random moments, recover, and report the worst loss.

    python benchmarks/kills.py [COUNT]

The loss is judged by the wall clock, from the first sample's time to the kill.
"""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import scratch_home

from isofield.devices.simulator.model import Simulation, SimulatorSettings
from isofield.recordings import open_recording
from isofield.recordings.native.recovery import recover

ARRAY, RATE_HZ, AT_ONCE = "chest384", 5000, 2
# The child says when its converter started, on the clock that all processes share.
CHILD = """
import sys
from isofield.app.cli import main
from isofield.devices.protocol import Pace
start = Pace.__init__
def announce(pace, rate_hz):
    start(pace, rate_hz)
    print(pace._started, flush=True)
Pace.__init__ = announce
main(sys.argv[1:])
"""


def kill_once(output: Path, random: np.random.Generator, converting: bool) -> tuple[float, bool]:
    """Return the seconds lost, and whether the HDF5 file was half written at the kill."""
    words = ["record", str(output), "--device", f"sim:{ARRAY},rate={RATE_HZ}"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-P", "-c", CHILD, *words], text=True, **pipes) as child:
        started = float(child.stdout.readline())
        child.stderr.readline()
        time.sleep(random.uniform(0.05, 3))
        ended = time.monotonic()
        if converting:
            child.send_signal(signal.SIGINT)
            time.sleep(random.uniform(0, 0.2))
        child.kill()
    half_written = any(output.parent.glob("*.partial"))
    with open_recording(recover(output).path) as saved:
        expected = Simulation(SimulatorSettings(ARRAY, rate=RATE_HZ)).generate(saved.samples).T
        assert np.abs(saved.read() - expected)[:-1].max() < 1e-15, "the samples differ"
        lost_s = max(0, ended - started - saved.duration_s)
    output.unlink()
    return lost_s, half_written


def main(count: str = "200") -> None:
    def one(number: int) -> tuple[float, bool]:
        (folder := home / str(number)).mkdir()
        return kill_once(folder / "a.h5", np.random.default_rng(number), number % 3 == 2)

    with scratch_home() as home, ThreadPoolExecutor(AT_ONCE) as pool:
        results = list(pool.map(one, range(int(count))))
    losses, half_written = np.transpose(results)
    print(f"{count} kills of {ARRAY} at {RATE_HZ} Hz, {AT_ONCE} at once, on {os.cpu_count()} cores")
    print(f"  {half_written.sum():.0f} of them with the HDF5 file half written")
    print(f"  lost: {1e3 * np.median(losses):.0f} ms median, {1e3 * losses.max():.0f} ms worst")


if __name__ == "__main__":
    main(*sys.argv[1:])
