"""How well the points of a placement agree."""

from isofield.figures.text import Rows, quantity
from isofield.workflows.meg.placing import Placed


def placed_rows(placed: Placed) -> Rows:
    rows = [("From", placed.source), ("Residual", f"{quantity(placed.residual_mm, 'mm', 1)} RMS")]
    for name, residual in placed.residuals_mm.items():
        rows.append(
            (name, quantity(residual, "mm", 1) + (", left out" if name in placed.left_out else ""))
        )
    return rows
