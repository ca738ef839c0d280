import numpy as np
import pytest

from isofield.figures.design import design_figure, design_rows
from isofield.workflows import design


def test_first_order_gradiometer_is_drawn_by_its_formulas():
    found = design(order=1, length_mm=100, side=4, pitch_mm=30)
    title, (transfer, distance, _) = design_figure(found)
    assert title == "axial:1,-1@0,100/15"
    [curve] = transfer.series
    assert curve.y == pytest.approx(20 * np.log10(2 * np.sin(5 * curve.x)), abs=1e-4)
    for power, response in zip((2, 3), distance.series, strict=True):
        assert response.y == pytest.approx(1 - (response.x / (response.x + 10)) ** power)
    rows = dict(design_rows(found))
    assert (rows["Peak"], rows["Saved as"]) == ("0.314 /cm, 6.0 dB", "4 × 4 at 30 mm")
