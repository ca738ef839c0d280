"""Build the desktop bundle, `dist/isofield`, for the system that this runs on."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
WORK, BUNDLE = ROOT / "build" / "bundle", ROOT / "dist" / "isofield"


def main() -> None:
    # An environment of its own keeps the development tools out of the bundle.
    venv.create(WORK / "venv", with_pip=True, clear=True)
    shutil.rmtree(ROOT / "build" / "lib", ignore_errors=True)  # setuptools would keep old modules
    python = WORK / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    pins = ("--constraint", ROOT / "requirements.txt")
    subprocess.run([python, "-m", "pip", "install", *pins, ROOT, "pyinstaller>=6,<7"], check=True)
    places = ("--distpath", BUNDLE.parent, "--workpath", WORK)
    spec = HERE / "isofield.spec"
    subprocess.run(
        [python, "-m", "PyInstaller", "--noconfirm", *places, spec], check=True, cwd=WORK
    )
    if sys.platform == "linux":
        icon = ROOT / "resources" / "icons" / "isofield.svg"
        for file in (HERE / "isofield.desktop", HERE / "add-to-menu.sh", icon):
            shutil.copy(file, BUNDLE)
    print(f"Built {BUNDLE}")


if __name__ == "__main__":
    main()
