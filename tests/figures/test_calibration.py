import numpy as np
import pytest

from isofield.figures.calibration.views import calibration_figure, calibration_table, status_panels
from isofield.figures.charts import Chart
from isofield.workflows import calibrate
from support.coils import Misbuilt, flat_grid
from support.signals import write_table


@pytest.mark.parametrize(
    ("name", "options", "charts", "rows", "is_shown_live"),
    [
        ("check", {"seconds": 4}, 3, 18, False),
        ("poses", {}, 2, 18, False),
        ("track", {"seconds": 2}, 4, 0, True),
        ("cells", {}, 3, 6, True),
        ("gain", {"skip": [f"S{n}{a}" for n in range(6) for a in "XYZ"][:-1]}, 3, 1, True),
    ],
)
def test_each_procedure_has_its_charts_and_its_table(
    tmp_path, name, options, charts, rows, is_shown_live
):
    geometry, news = Misbuilt(flat_grid(3, 2), 0).geometry(tmp_path / "g.csv"), []
    device = f"sim:{geometry},rate=300"
    result = calibrate(name, device=device, array="Lab", tell=news.append, **options)
    (title, panels), table = calibration_figure(result), calibration_table(result)
    assert title.endswith(": Lab (simulated)")
    assert sum(isinstance(panel, Chart) for panel in panels) == charts
    assert [len(row) for row in table] == [len(table[0])] * (1 + rows)
    assert any(map(status_panels, news)) == is_shown_live


def test_matching_is_shown_in_percent_and_degrees(tmp_path):
    angles = 2 * np.pi * np.arange(500)[:, None] / 10 + np.radians([-2, 0, 3])
    path = write_table(tmp_path / "a.csv", list("ABC"), np.cos(angles) * (0.9, 1, 1.1))
    result = calibrate("match", path, rate_hz=1000, hz=100)
    gain, phase, _ = calibration_figure(result)[1]
    assert gain.series[0].y == pytest.approx([-10, 0, 10], abs=0.01)
    assert phase.series[0].y == pytest.approx([-2, 0, 3], abs=0.01)
    assert calibration_table(result)[3][:3] == ("C", "1.1000", "3.000°")
    summary = dict(result.summary())
    assert (summary["Spread of gain"], summary["Spread of phase"]) == ("8.16 %", "2.05°")
