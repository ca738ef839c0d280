#!/usr/bin/env python3
"""Run Isofield from a checkout, setting up what it needs on first use.

    python run.py               open the window
    python run.py COMMAND ...   the same as `isofield COMMAND ...`
    python run.py test [...]    all checks; with arguments, only pytest with those

Set-up talks on standard error, so that a command's `--json` output stays clean.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")
LAYERS = (
    "app",
    "widgets",
    "figures",
    "workflows",
    "devices",
    "recordings",
    "processing",
    "resources",
)


def say(message: str) -> None:
    print(f"run.py: {message}", file=sys.stderr, flush=True)


def quietly(*command: str, env: dict[str, str] | None = None) -> bool:
    """Run a set-up command, and show its output only if it fails."""
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    if done.returncode:
        print(done.stdout + done.stderr, file=sys.stderr)
    return done.returncode == 0


def install_python_packages() -> None:
    """Make `.venv`, unless it already matches the pins and this checkout's location."""
    inputs = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    wanted = hashlib.sha256(inputs + os.fsencode(ROOT)).hexdigest()
    stamp = VENV / "installed.sha256"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    say("installing the pinned packages into .venv; this happens once and takes a few minutes")
    try:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError, SystemExit):
        sys.exit(f"run.py: cannot make {VENV}; on Debian: sudo apt-get install python3-venv")
    pip = (PYTHON, "-m", "pip", "install")
    if not (
        quietly(*pip, "-r", "requirements.txt")
        and quietly(*pip, "--no-deps", "--no-build-isolation", "-e", ".")
    ):
        sys.exit("run.py: pip could not install the packages; its output is above")
    quietly(PYTHON, "-m", "compileall", "-q", *LAYERS)  # as pip does for what it installs
    stamp.write_text(wanted)


def is_present(evidence: str) -> bool:
    if evidence.startswith("/"):
        return Path(evidence).exists() or not Path("/etc/debian_version").exists()
    try:
        ctypes.CDLL(evidence)
    except OSError:
        return False
    return True


def missing_system_packages() -> list[str]:
    if sys.platform != "linux":
        return []
    lines = (ROOT / "packaging" / "system-libraries.txt").read_text().splitlines()
    rows = (line.split() for line in lines if line and not line.startswith("#"))
    return [package for package, evidence in rows if not is_present(evidence)]


def install_system_packages() -> None:
    """Install Qt's libraries as root on Debian; otherwise print the command that does."""
    missing = missing_system_packages()
    if not missing:
        return
    install = ["apt-get", "install", "-y", "--no-install-recommends", *missing]
    if os.geteuid() == 0 and Path("/etc/debian_version").exists():
        say(f"installing Qt's system libraries: {' '.join(missing)}")
        env = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        quietly("apt-get", "update", env=env)
        if quietly(*install, env=env):
            return
    say("the window needs system libraries that are missing. On Debian or Ubuntu, run:")
    print(f"  sudo {' '.join(install)}", file=sys.stderr)


def link_package_for_mypy() -> None:
    """mypy does not follow setuptools' package-dir, so show it the checkout as `isofield`."""
    link = ROOT / "build" / "typing" / "isofield"
    link.parent.mkdir(parents=True, exist_ok=True)
    if not link.is_symlink():
        link.symlink_to(Path("..", ".."), target_is_directory=True)


def test(arguments: list[str]) -> int:
    checks = [["pytest", *arguments]]
    if not arguments:
        link_package_for_mypy()
        packages = [word for layer in LAYERS for word in ("-p", f"isofield.{layer}")]
        checks = [
            ["ruff", "check", "."],
            ["ruff", "format", "--check", "."],
            ["mypy", *packages],
            ["lint-imports"],
            # One more than the cores, since tests that record in real time mostly wait.
            ["pytest", "-n", str(min(4, (os.cpu_count() or 1) + 1)), "--dist", "worksteal"],
        ]
    failed, environment = [], {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    for tool, *options in checks:
        say(" ".join([tool, *options]))
        if subprocess.call([str(BIN / tool), *options], cwd=ROOT, env=environment):
            failed.append(tool)
    if failed:
        say(f"failed: {', '.join(failed)}")
    return int(bool(failed))


def run_to_its_end(command: list[str]) -> int:
    """Ctrl-C reaches the child too, which saves and ends. `call` would kill it before that."""
    before = signal.signal(signal.SIGINT, lambda *_: None)  # the child would inherit SIG_IGN
    try:
        return subprocess.call(command)
    finally:
        signal.signal(signal.SIGINT, before)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file must explain itself on an old Python
        sys.exit("run.py: Isofield needs Python 3.11 or newer")
    install_python_packages()
    install_system_packages()
    if arguments[:1] == ["test"]:
        return test(arguments[1:])
    command = [PYTHON, "-P", "-m", "isofield.app", *arguments]
    if os.name == "nt":
        return run_to_its_end(command)
    return os.execv(PYTHON, command)  # so that Ctrl-C and kill reach Isofield itself


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
