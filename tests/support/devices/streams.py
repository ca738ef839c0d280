"""Run a device as the product does, and wait on it."""

import subprocess
import sys
import time
from contextlib import contextmanager

from isofield.devices.recorder import RecordingPlan
from isofield.devices.setup import Setup
from isofield.recordings import open_recording
from isofield.recordings.native.recovery import finish
from isofield.recordings.options import ImportOptions


def wait_until(condition, timeout_s=20.0):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


class Take:
    """A running recording. After the `with`, `samples`, `header` and `gaps` are the file's."""

    def __init__(self, acquisition):
        self.acquisition = acquisition

    def wait_for(self, samples):
        """Wait until so many more samples have come, not counting lost ones."""
        acquisition = self.acquisition
        target = acquisition.samples - acquisition.lost + samples
        wait_until(
            lambda: acquisition.samples - acquisition.lost >= target or not acquisition.is_alive()
        )
        assert acquisition.is_alive(), acquisition.message


@contextmanager
def recording(setup, path):
    setup = Setup.from_spec(setup, ImportOptions()) if isinstance(setup, str) else setup
    acquisition = setup.acquisition()
    acquisition.record(RecordingPlan(path))
    acquisition.start()
    take = Take(acquisition)
    try:
        yield take
    finally:
        acquisition.stop()
        acquisition.join()
    finish(acquisition.stopped.get_nowait().journal)
    with open_recording(path) as saved:
        take.samples, take.header, take.gaps = saved.read(), saved.header, saved.gaps


def start_command(*words, **options):
    command = [sys.executable, "-P", "-m", "isofield.app", *map(str, words)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, **pipes | options)
