"""The public names, and the files that users have stored, must outlive every change."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from isofield import figures, processing, recordings, workflows
from isofield.devices.setup import load_setup
from isofield.processing.calibration.excitation import Burst
from isofield.processing.cardiac.corrections import Corrections
from isofield.processing.sensors.calibration import Trim
from isofield.recordings.edits import Edits
from isofield.recordings.edits.placement import read_placement
from isofield.recordings.native.recovery import recover
from isofield.recordings.saved.calibrations import read_calibration
from isofield.recordings.saved.pipelines import read_pipeline
from isofield.recordings.saved.ranges import Range, load_ranges
from isofield.recordings.subjects.session import Subject, read_session
from isofield.recordings.tables.readings import read_schedule

ROOT = Path(__file__).parents[1]
VERSION_1 = ROOT / "tests" / "fixtures" / "version-1"
API = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


def test_api_page_lists_exactly_the_public_names():
    assert set(re.findall(r"^### `(\w+)`", API, re.MULTILINE)) == {
        *processing.__all__,
        *recordings.__all__,
        *workflows.__all__,
        *figures.__all__,
    }


def test_api_page_is_what_the_docstrings_give():
    page = runpy.run_path(ROOT / "docs" / "reference.py")["page"]()
    assert page == API, "run `python docs/reference.py`"


@pytest.mark.parametrize(
    ("name", "printed", "written"),
    [
        ("heart", r"R dipole at \(", "heart.pdf"),
        ("evoked", r"Event 2: \(.*, 9\d\.\d+ %", "dipoles-2.png"),
        ("cohort", "3 of 3 files were read, and 3 have a QTc", "cohort.csv"),
    ],
)
def test_example_script_runs(tmp_path, monkeypatch, capsys, name, printed, written):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [name])
    runpy.run_path(ROOT / "docs" / "examples" / f"{name}.py", run_name="__main__")
    assert re.search(printed, capsys.readouterr().out)
    assert (tmp_path / written).stat().st_size > 500


def test_python_api_imports_no_qt():
    script = (
        "import sys; from isofield.workflows import *; from isofield.figures import *; "
        "assert 'matplotlib' in sys.modules and not {'PySide6', 'pyqtgraph'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_api_examples_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli.json("simulate", "scan.h5", "--seconds", 3)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", API, re.DOTALL):
        exec(example, names)
    assert names["cleaned"].shape == (37, 3000)
    np.testing.assert_allclose(names["shorter"].read(), names["samples"][:, :1000])


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("name", ["recording.h5", "interrupted.h5.journal"])
def test_version_1_recording_opens_whole(tmp_path, name):
    path = Path(shutil.copy(VERSION_1 / name, tmp_path))
    with recordings.open_recording(path if path.suffix == ".h5" else recover(path).path) as stored:
        expected = np.arange(20.0).reshape(10, 2).T * [[1e-12], [1e-6]]
        expected[:, 4:6] = np.nan
        np.testing.assert_array_equal(stored.read(), expected)
        assert [(c.name, c.kind, c.unit, c.bad) for c in stored.channels] == [
            ("A1", "grad", "T", False),
            ("ECG", "ecg", "V", True),
        ]
        assert stored.channels[0].sensor.points[:, 2].max() == pytest.approx(0.06)
        assert (stored.sampling_rate_hz, stored.layout.operator[0, 0]) == (250, 0.5)
        assert stored.header.annotations[0].text == "Marker ü"
        assert stored.header.metadata["subject"]["code"] == "T-1"


def test_version_2_recording_opens_with_its_operators():
    with recordings.open_recording(VERSION_1.with_name("version-2") / "recording.h5") as stored:
        assert [(s.start, s.matrix[0, 0]) for s in stored.header.operators] == [(0, 1), (5, 0.5)]
        assert stored.layout.operator[0, 0] == 0.75
        assert (stored.layout.high_pass_hz, stored.layout.low_pass_hz) == (2, 40)


def test_version_1_session_setup_and_pipeline_open_whole():
    session = read_session(VERSION_1)
    assert (session.subject, session.notes) == (
        Subject("Test subject", "T-1", "1970-12-31", "other"),
        "Notes",
    )
    assert session.log[0][1] == "changed notes"
    setup = load_setup(str(VERSION_1 / "setup.json"))
    assert (setup.device, setup.settings, setup.options.geometry) == (
        "nidaq",
        {"channels": "Dev1/ai0:6"},
        "hex7",
    )
    assert (setup.names, setup.gains) == ({"ai0": "C1"}, {"*": 3.7e-10})
    assert list(map(str, read_pipeline(VERSION_1 / "pipeline.json"))) == [
        "notch hz=50",
        "bandpass low=1 high=40",
    ]


def test_version_1_edits_placement_and_ranges_open_whole():
    with recordings.open_recording(VERSION_1 / "table.csv", geometry="single") as table:
        edits = Edits.of(table.header)
    assert edits.corrections == Corrections("ecg", (1.5,), (), {"t_end": 0.3})
    assert edits.annotations[0].text == "Cough"
    for placement in (edits.placement, read_placement(VERSION_1 / "placement.json")):
        assert (placement.transform[2, 3], placement.made_from["landmark"]) == (0.015, "xiphoid")
    assert load_ranges(VERSION_1 / "ranges.json")["qt"] == Range(None, 450, "Our ward")


def test_version_1_calibration_and_schedule_open_whole():
    calibration = read_calibration(VERSION_1 / "calibration.json")
    trim = Trim(2e-8, 1.02, 1e-12, 1e-5, (0.001, 0, 0), (0, 0, 1), (1, 1.01), (2e-14,), True)
    assert (calibration.array, calibration.channels) == ("Lab", {"A1": trim})
    assert calibration.procedures[0]["name"] == "gain"
    assert read_schedule(VERSION_1 / "schedule.csv").bursts == (
        Burst("A1", 0, 0, 4, 1.57e-7, 13, 0.5),
    )
