"""LSL multicasts and listens on every interface, so its tests get a network of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

_LOOPBACK_UP_THEN_PYTEST = """
import fcntl, socket, struct, sys, pytest
SIOCSIFFLAGS, UP_LOOPBACK_RUNNING = 0x8914, 0x49
fcntl.ioctl(socket.socket(), SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", UP_LOOPBACK_RUNNING))
sys.exit(pytest.main(sys.argv[1:]))
"""


def private_network():
    for command in (["unshare", "-n"], ["unshare", "-rn"]) if shutil.which("unshare") else ():
        if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
            return command
    return pytest.skip("needs a network namespace, so that LSL stays on loopback")


def test_lsl_against_real_outlets():
    cases = Path(__file__).with_name("lsl_cases.py")
    command = [
        sys.executable,
        "-P",
        "-c",
        _LOOPBACK_UP_THEN_PYTEST,
        cases,
        "-q",
        "-p",
        "no:cacheprovider",
    ]
    command = [*private_network(), *command]
    outer = {"ISOFIELD_OUTER_NETWORK": str(Path("/proc/self/ns/net").readlink())}
    done = subprocess.run(
        command, env=os.environ | outer, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr
