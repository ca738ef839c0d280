"""A gradiometer's design as charts and rows of text."""

from collections.abc import Sequence

import numpy as np

from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import Rows, quantity
from isofield.processing.design.coverage import profile
from isofield.workflows.gradiometers import Design

_LEAST_TRANSFER, _LEAST_RESPONSE = 1e-9, 1e-12
"""A zero has no place on a logarithmic axis."""
_SHOWN_DEPTHS = 3
"""So many depths from the source, its output has all but died away."""


def _listed(values: Sequence[float], digits: int = 3) -> str:
    return ", ".join(f"{round(value, digits):g}" for value in values)


def design_rows(design: Design, *, saved: bool = True) -> Rows:
    array = design.array
    rows = [
        ("Order", str(design.order)),
        ("Turns", _listed(design.turns)),
        ("Spacings", f"{_listed(design.spacings_mm, 1)} mm"),
        ("Cut-off", quantity(design.cutoff_per_cm, "/cm", 3)),
        ("Peak", f"{design.peak_per_cm:.3f} /cm, {design.gain_db:.1f} dB"),
        ("Net flux", quantity(design.net_flux_percent, "%", 1)),
        ("Inductance", quantity(design.inductance_uh, "µH", 2)),
        ("The array needs", f"{array.length_mm} mm at a pitch of {array.pitch_mm:.0f} mm"),
    ]
    if saved:
        rows.append(("Saved as", f"{design.side} × {design.side} at {1e3 * design.pitch:g} mm"))
    return rows


def design_table(design: Design) -> list[tuple[str, ...]]:
    """Return the headings, and then a row for each candidate."""
    rows = [
        (
            _listed(candidate.turns),
            _listed(candidate.spacings_mm, 1),
            quantity(candidate.net_flux_percent, "%", 1),
            quantity(candidate.inductance_uh, "µH", 2),
        )
        for candidate in design.candidates or [design]
    ]
    return [("Turns", "Spacings (mm)", "Net flux", "Inductance"), *rows]


def design_figure(design: Design) -> tuple[str, list[Panel]]:
    """Return the title and the panels."""
    return design.coil, [_transfer_chart(design), _distance_chart(design), _profile_chart(design)]


def _transfer_chart(design: Design) -> Chart:
    per_cm = design.peak_per_cm * np.logspace(-2, np.log10(1.8), 400)
    decibels = 20 * np.log10(np.abs(design.gradiometer.transfer(100 * per_cm)) + _LEAST_TRANSFER)
    return Chart(
        "Transfer function",
        "k (1/cm)",
        "|H(k)| (dB)",
        (Series(per_cm, decibels),),
        log="x",
        marks=((design.cutoff_per_cm, "cut-off"),),
        y_reach=(decibels.min(), decibels.max() + 10),  # room for the mark's name
    )


def _distance_chart(design: Design) -> Chart:
    gradiometer, distances = design.gradiometer, np.logspace(-2, 1, 300)
    near, far = (
        np.abs(gradiometer.response(distances, power) / gradiometer.turns[0]) + _LEAST_RESPONSE
        for power in (2, 3)
    )
    responses = (
        Series(100 * distances, near, "heart or brain, 1/r²"),
        Series(100 * distances, far, "interference, 1/r³", "cursor"),
    )
    x_label, y_label = "Distance along the baseline (cm)", "Share of the first coil's"
    return Chart("Response against distance", x_label, y_label, responses, log="xy")


def _profile_chart(design: Design) -> Chart:
    places, output = profile(design.gradiometer, design.deepest)
    shown = np.abs(places) < _SHOWN_DEPTHS * design.deepest
    across = Series(1e3 * places[shown], output[shown] / np.abs(output).max())
    title = f"Across a source {1e3 * design.deepest:g} mm deep"
    return Chart(title, "Place (mm)", "Relative output", (across,))
