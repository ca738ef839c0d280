import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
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
START = """
import isofield.app.cli, isofield.app.window.main, PySide6.QtWidgets
assert "unpacked" in isofield.app.cli.__file__
application = PySide6.QtWidgets.QApplication([])
isofield.app.window.main.MainWindow().close_without_asking()
raise SystemExit(isofield.app.cli.main(["simulate", "a.h5", "--seconds", "1"]))
"""


def test_wheel_holds_every_file_under_one_name_and_runs_elsewhere(tmp_path):
    source = tmp_path / "source"
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {f"isofield/{p.relative_to(source).as_posix()}" for p in source.rglob("*.*")}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    options = "--no-deps", "--no-build-isolation", "--no-index", "-q"
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", *options, source], cwd=tmp_path, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected
        wheel.extractall(tmp_path / "unpacked")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "unpacked")}
    subprocess.run([sys.executable, "-c", START], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "a.h5").exists()
