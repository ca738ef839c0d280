"""A procedure that is only written and registered is in Python, the command and the window."""

from dataclasses import dataclass

import numpy as np
import pytest

from isofield.processing.settings import option
from isofield.recordings.saved.calibrations import current_calibration
from isofield.workflows import calibrate
from isofield.workflows.calibration.procedure import Procedure, whole_recording
from isofield.workflows.calibration.registry import PROCEDURES
from isofield.workflows.calibration.result import CalibrationResult, Change
from support.clicking import click
from support.signals import write_table


@dataclass(frozen=True)
class ZeroSettings:
    ambient_pt: float = option(0.0, "Ambient field (pT)")


@dataclass(frozen=True, eq=False)
class ZeroResult(CalibrationResult):
    greatest_pt: float


class Zeroing(Procedure):
    name, title = "zero", "Zeroing"
    purpose = guide = "find each channel's offset"
    Settings = ZeroSettings

    def from_file(self, path, options):
        return self._measure(*whole_recording(path, options))

    def on_bench(self, bench):
        return self._measure(bench.header, bench.take(0.1, None, self.operator.progress))

    def _measure(self, header, block):
        rows = self.rows(header.layout, placed=False)
        offsets = block[rows].mean(1) - 1e-12 * self.settings.ambient_pt
        names = [header.layout.names[row] for row in rows]
        changes = {n: Change(offset=v) for n, v in zip(names, offsets.tolist(), strict=True)}
        return ZeroResult(round(1e12 * float(offsets.max()), 3), header=header, changes=changes)


@pytest.fixture
def table(monkeypatch, tmp_path):
    monkeypatch.setitem(PROCEDURES, "zero", Zeroing)
    times = np.arange(100) / 100
    ripple = np.sin(2 * np.pi * times)
    samples = np.column_stack([times, 5 + ripple, 9 - ripple])
    return write_table(tmp_path / "a.csv", ["time_s", "A_pT", "B_pT"], samples)


def test_new_procedure_is_in_python_and_on_the_command_line(cli, table, tmp_path):
    found = calibrate("zero", table, ambient_pt=2)
    assert found.greatest_pt == 7
    words = ("calibrate", "zero", table, "--ambient-pt", 2)
    assert cli.json(*words, "--plot", tmp_path / "a.svg") == found.to_dict()
    assert "Ambient field (pT)" in cli("calibrate", "zero", "--help").out
    assert "Greatest pt  7.0" in cli(*words, "--array", "Lab", "--apply").out
    assert 1e12 * current_calibration("Lab").channels["A"].offset == pytest.approx(3)
    assert cli.json("calibrate", "zero", "--rehearse")["simulated"]


def test_new_procedure_has_its_tab_in_the_window(table, open_window, until):
    window = open_window()
    window.show_page(window.calibrate)
    window.calibrate.show_page(page := window.calibrate.procedures["zero"])
    page.form.set_values({"ambient_pt": 2})
    page.array.setText("Lab")
    page.run_on_file(table)
    until(lambda: page.result)
    assert dict(page.view.summary.rows) == {"Greatest pt": "7.0"}
    assert len(page.view.table.rows) == 2 and len(page.view.panels.panels) == 1
    click(page.apply)
    until(lambda: page.result.applied)
    assert 1e12 * current_calibration("Lab").channels["B"].offset == pytest.approx(7)
