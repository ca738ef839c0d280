import importlib.util
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

_SPEC = importlib.util.spec_from_file_location("run", Path(__file__).parents[1] / "run.py")
run = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(run)


@pytest.fixture
def commands(monkeypatch):
    ran = []
    monkeypatch.setattr(run, "quietly", lambda *command, env=None: not ran.append(command))
    return ran


@pytest.mark.skipif(sys.platform != "linux", reason="system libraries are checked on Linux only")
def test_user_who_is_not_root_is_given_the_one_command(commands, monkeypatch, capsys):
    monkeypatch.setattr(run, "is_present", lambda evidence: evidence != "libEGL.so.1")
    monkeypatch.setattr(run.os, "geteuid", lambda: 1000)
    run.install_system_packages()
    printed = capsys.readouterr()
    assert commands == [] and printed.out == ""
    assert (
        printed.err.splitlines()[-1].strip()
        == "sudo apt-get install -y --no-install-recommends libegl1"
    )


def test_packages_are_installed_once_and_again_when_a_pin_changes(commands, monkeypatch, tmp_path):
    for name in ("requirements.txt", "pyproject.toml"):
        (tmp_path / name).write_text("one")
    monkeypatch.setattr(run, "ROOT", tmp_path)
    monkeypatch.setattr(run, "VENV", tmp_path)
    monkeypatch.setattr(run.venv, "create", lambda *_, **__: None)
    counts = []
    for pins in ("one", "one", "two"):
        (tmp_path / "requirements.txt").write_text(pins)
        run.install_python_packages()
        counts.append(len(commands))
    assert counts == [3, 3, 6]


_SAVES_SLOWLY = """
import signal, sys, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
print("recording", flush=True)
signal.sigwait([signal.SIGINT])
time.sleep(0.6)
print("saved")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it plays Windows' Ctrl-C with a process group")
def test_ctrl_c_lets_the_child_save_where_it_cannot_take_our_place():
    script = "import run, sys; sys.exit(run.run_to_its_end([sys.executable, '-c', sys.argv[1]]))"
    command = [sys.executable, "-c", script, _SAVES_SLOWLY]
    with subprocess.Popen(
        command, cwd=run.ROOT, stdout=subprocess.PIPE, start_new_session=True
    ) as parent:
        parent.stdout.readline()
        os.killpg(parent.pid, signal.SIGINT)
        assert (parent.stdout.read(), parent.wait()) == (b"saved\n", 0)
