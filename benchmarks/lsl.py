"""LSL as it really comes: a drifting clock, large chunks with default stamps, and an outage.

    python benchmarks/lsl.py [drift] [chunks] [outage]

It takes seven minutes, nearly idle. It needs Linux and, for the drift, a C compiler. Each case runs
in a network namespace of its own, which has only loopback.
"""

import fcntl
import os
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from isofield.devices.recorder import RecordingPlan
from isofield.devices.setup import Setup
from isofield.recordings import Recording, open_recording
from isofield.recordings.native.recovery import finish
from isofield.recordings.options import ImportOptions

RATE, PPM, DRIFT_S, OUTAGE_S = 1000, 200, 240, 30
CONFINED = Path(__file__).parents[1] / "tests" / "support" / "lsl_api.cfg"
FAST_CLOCK = f"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>
int clock_gettime(clockid_t id, struct timespec *t) {{
    static int (*real)(clockid_t, struct timespec *);
    static long long zero;
    if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
    int status = real(id, t);
    if (id != CLOCK_MONOTONIC) return status;
    long long ns = t->tv_sec * 1000000000LL + t->tv_nsec;
    if (!zero) zero = ns;
    ns += (ns - zero) * {PPM} / 1000000;
    t->tv_sec = ns / 1000000000, t->tv_nsec = ns % 1000000000;
    return status;
}}
"""
MARKER_SENDER = """
import pylsl, time
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("Stimuli", "Markers", 1, 0, "string", "stimuli"))
while True:
    time.sleep(0.7)
    before, stamp, after = (time.time(), pylsl.local_clock(), time.time())
    if after - before < 1e-4:
        outlet.push_sample([repr(before)], stamp)
"""


def set_loopback(up: bool) -> None:
    with socket.socket() as handle:
        fcntl.ioctl(handle, 0x8914, struct.pack("16sH22x", b"lo", 0x49 if up else 0x08))


def record(
    folder: Path, chunk: int, is_stamped: bool, meanwhile: Callable[[], object]
) -> tuple[Recording, float]:
    """Record samples that carry their own number. Return them, and the Unix time of number 0."""
    import pylsl

    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("Bench", "MEG", 1, RATE, "float32", "bench"))
    zero, unix_zero, stopping = pylsl.local_clock(), time.time(), threading.Event()

    def send() -> None:
        sent = 0
        while not stopping.wait(max(0, zero + (sent + chunk) / RATE - pylsl.local_clock())):
            stamp = zero + (sent + chunk - 1) / RATE if is_stamped else 0.0
            outlet.push_chunk(np.arange(sent, sent + chunk, dtype="f4")[:, None], stamp)
            sent += chunk

    sender = threading.Thread(target=send)
    acquisition = Setup.from_spec("lsl:Bench", ImportOptions()).acquisition()
    acquisition.record(RecordingPlan(path := folder / f"{chunk}.h5"))
    sender.start()
    acquisition.start()
    try:
        meanwhile()
    finally:
        acquisition.stop()
        acquisition.join()
        stopping.set()
        sender.join()
    finish(acquisition.stopped.get_nowait().journal)
    return open_recording(path), unix_zero


def summary(recording: Recording) -> str:
    numbers = recording.read()[0]
    lost = int((np.diff(numbers[np.isfinite(numbers)]) - 1).sum())
    return f"{recording.duration_s:.0f} s, {lost} samples lost, {len(recording.gaps)} gaps marked"


def drift(folder: Path) -> None:
    compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", str(folder / "fast.so"), "-ldl"]
    subprocess.run(compiler, input=FAST_CLOCK, text=True, check=True)
    fast = os.environ | {"LD_PRELOAD": str(folder / "fast.so")}
    with subprocess.Popen([sys.executable, "-c", MARKER_SENDER], env=fast) as markers:
        try:
            recording, unix_zero = record(folder, 10, True, lambda: time.sleep(DRIFT_S))
        finally:
            markers.kill()
    began_s, marks = unix_zero + recording.read(0, 1)[0, 0] / RATE, recording.header.annotations
    errors_ms = 1e3 * np.abs([began_s + mark.start_s - float(mark.text) for mark in marks])
    print(
        f"{len(marks)} markers from a clock {PPM} ppm fast: off by {np.median(errors_ms):.2f} ms "
        f"(median), {errors_ms.max():.2f} ms (worst); {summary(recording)}"
    )


def chunks(folder: Path) -> None:
    for chunk in (250, 1000):
        recording, _ = record(folder, chunk, False, lambda: time.sleep(60))
        print(f"Chunks of {chunk} with default stamps: {summary(recording)}")


def outage(folder: Path) -> None:
    def cut() -> None:
        time.sleep(5)
        set_loopback(False)
        time.sleep(OUTAGE_S)
        set_loopback(True)
        time.sleep(OUTAGE_S)  # TCP waits ever longer before it tries again

    print(f"An outage of {OUTAGE_S} s: {summary(record(folder, 10, False, cut)[0])}")


def main() -> None:
    cases = {case.__name__: case for case in (drift, chunks, outage)}
    network = str(Path("/proc/self/ns/net").readlink())
    if os.environ.get("ISOFIELD_OUTER_NETWORK", network) != network:
        set_loopback(True)
        with tempfile.TemporaryDirectory() as folder:
            os.environ["ISOFIELD_HOME"] = folder
            return cases[sys.argv[1]](Path(folder))
    inside = os.environ | {"ISOFIELD_OUTER_NETWORK": network, "LSLAPICFG": str(CONFINED)}
    for name in sys.argv[1:] or cases:
        subprocess.run(["unshare", "-rn", sys.executable, __file__, name], env=inside, check=True)
    return None


if __name__ == "__main__":
    main()
