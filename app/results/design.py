"""A gradiometer and its array, designed from what is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.text import Rows, quantity
from isofield.processing.design import synthesis
from isofield.processing.design.coverage import array_length, array_pitch, profile
from isofield.processing.design.gradiometer import Gradiometer
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import check_choices, option
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.tables.named import write_table
from isofield.workflows.results import Json, rounded

METHODS = {
    "spacings": "Spacings from turns",
    "turns": "Turns from spacings",
    "search": "Search the turns",
    "windowed": "Windowed design",
    "coil": "A coil as written",
}
_LARGEST_SIDE, _LISTED = 20, 30


@dataclass(frozen=True)
class DesignSettings:
    method: str = option("spacings", "Method", choices=METHODS)
    kind: str = option("axial", "Kind", choices={"axial": "Axial", "planar": "Planar"})
    order: int | None = option(None, "Order", hint="2, or from the turns")
    turns: tuple[float, ...] = option((), "Turns", hint="Binomial, or 2,-3,2,-1")
    length_mm: float | None = option(None, "Length (mm)", hint="50 for each order")
    spacings_mm: tuple[float, ...] = option((), "Spacings (mm)", hint="50,100,50")
    half: int = option(3, "Coils each side")
    coil: str = option("", "Coil", hint="axial:1,-2,1@0,50,100/20")
    diameter_mm: float = option(15.0, "Diameter (mm)")
    inductance_uh: float = option(2.0, "At most (µH)")
    depth_mm: tuple[float, ...] = option(
        (40.0, 80.0), "Source depths (mm)", hint="Shallowest,deepest"
    )
    side: int | None = option(None, "Sensors a side", hint="From the depths")
    pitch_mm: float | None = option(None, "Pitch (mm)", hint="From the depths")

    def __post_init__(self) -> None:
        check_choices(self)
        if self.method not in METHODS or not self.depth_mm:
            raise IsofieldError("a design needs its method, and a source's depth")
        sizes = (self.length_mm, self.side, self.pitch_mm, self.inductance_uh, *self.spacings_mm)
        if any(size is not None and not size > 0 for size in sizes):
            raise IsofieldError("every length, count and limit must be above zero")


USES = {
    "spacings": ("kind", "order", "turns", "length_mm", "diameter_mm"),
    "turns": ("kind", "spacings_mm", "diameter_mm"),
    "search": ("kind", "order", "length_mm", "diameter_mm"),
    "windowed": ("kind", "order", "half", "spacings_mm", "diameter_mm"),
    "coil": ("coil",),
}
"""The settings that only some methods read."""


@dataclass(frozen=True, eq=False)
class Design:
    gradiometer: Gradiometer
    side: int
    pitch: float
    json: Json
    rows: Rows
    table: Sequence[Sequence[str]]
    panels: list[Panel]


def _candidates(settings: DesignSettings, progress: Progress) -> list[Gradiometer]:
    order = (
        settings.order
        if settings.order is not None
        else max(1, len(settings.turns) - 1)
        if settings.turns
        else 2
    )
    length, diameter = (settings.length_mm or 50 * order) / 1e3, settings.diameter_mm / 1e3
    spacings = np.array(settings.spacings_mm) / 1e3

    def made(turns: Array, offsets: Array) -> Gradiometer:
        centred = offsets - np.ptp(offsets) / 2 * (settings.kind == "planar")
        return Gradiometer(settings.kind, turns, centred, diameter)

    if settings.method == "coil":
        return [Gradiometer.parse(settings.coil)]
    if settings.method == "search":
        found = synthesis.search_turns(
            order, length, diameter, settings.inductance_uh * 1e-6, progress
        )
        return [made(one.turns, one.offsets) for one in found]
    if settings.method == "windowed":
        return [
            made(*synthesis.windowed(order, settings.half, spacings[0] if len(spacings) else 0.02))
        ]
    if settings.method == "turns":
        if not len(spacings):
            raise IsofieldError("give the spacings")
        return [made(synthesis.turns_for(spacings), np.append(0, np.cumsum(spacings)))]
    turns = np.array(settings.turns) if settings.turns else synthesis.binomial_turns(order)
    return [made(turns, synthesis.spacings_for(turns, order, length))]


def _figures(design: Gradiometer) -> Json:
    cut_off, peak, gain_db = design.passband()
    return {
        "coil": str(design),
        "order": design.order,
        "turns": rounded(design.turns, 6),
        "spacings_mm": rounded(design.spacings, 3, 1e3),
        "cutoff_per_cm": round(cut_off / 100, 4),
        "peak_per_cm": round(peak / 100, 4),
        "gain_db": round(gain_db, 2),
        "net_flux_percent": rounded(design.net_flux, 2, 100) if design.kind == "axial" else None,
        "inductance_uh": round(1e6 * design.inductance, 3),
    }


def _listed(values: list[float], digits: int = 3) -> str:
    return ", ".join(f"{round(value, digits):g}" for value in values)


def make_design(settings: DesignSettings, progress: Progress = no_progress) -> Design:
    candidates = _candidates(settings, progress)[:_LISTED]
    best, (shallow, deep) = (
        candidates[0],
        np.array([min(settings.depth_mm), max(settings.depth_mm)]) / 1e3,
    )
    found, length, needed = _figures(best), array_length(best, deep), array_pitch(best, shallow)
    pitch = settings.pitch_mm / 1e3 if settings.pitch_mm else round(max(needed, best.diameter), 3)
    side = settings.side or int(np.clip(np.ceil(length / pitch) + 1, 2, _LARGEST_SIDE))
    if side > 2 * _LARGEST_SIDE:
        raise IsofieldError(f"an array has at most {2 * _LARGEST_SIDE} sensors a side")
    checks = {
        f"the inductance is over {settings.inductance_uh:g} µH": 1e6 * best.inductance
        > settings.inductance_uh,
        "the length should exceed the distance to the source": best.kind == "axial"
        and best.length <= deep,
        "the pitch is too wide for the shallowest source": pitch > 1.05 * needed,
        "the array is too small to hold 99 % of the deepest source's output": (side - 1) * pitch
        < length,
    }
    others = [_figures(candidate) for candidate in candidates] if len(candidates) > 1 else []
    array = {"length_mm": round(1e3 * length), "pitch_mm": round(1e3 * needed, 1)}
    json = found | {
        "array": array,
        "candidates": others,
        "warnings": [text for text, so in checks.items() if so],
    }
    rows = [
        ("Order", str(found["order"])),
        ("Turns", _listed(found["turns"])),
        ("Spacings", f"{_listed(found['spacings_mm'], 1)} mm"),
        ("Cut-off", quantity(found["cutoff_per_cm"], "/cm", 3)),
        ("Peak", f"{found['peak_per_cm']:.3f} /cm, {found['gain_db']:.1f} dB"),
        ("Net flux", quantity(found["net_flux_percent"], "%", 1)),
        ("Inductance", quantity(found["inductance_uh"], "µH", 2)),
        ("The array needs", f"{array['length_mm']} mm at a pitch of {array['pitch_mm']:.0f} mm"),
        ("Saved as", f"{side} × {side} at {1e3 * pitch:g} mm"),
    ]
    table = [("Turns", "Spacings (mm)", "Net flux", "Inductance")] + [
        (
            _listed(c["turns"]),
            _listed(c["spacings_mm"], 1),
            quantity(c["net_flux_percent"], "%", 1),
            quantity(c["inductance_uh"], "µH", 2),
        )
        for c in others or [found]
    ]
    return Design(best, side, pitch, json, rows, table, _panels(best, found, deep))


def _panels(design: Gradiometer, found: Json, depth: float) -> list[Panel]:
    per_cm = found["peak_per_cm"] * np.logspace(-2, np.log10(1.8), 400)
    transfer = Series(per_cm, 20 * np.log10(np.abs(design.transfer(100 * per_cm)) + 1e-9))
    distances = np.logspace(-2, 1, 300)
    near, far = (
        np.abs(design.response(distances, power) / design.turns[0]) + 1e-12 for power in (2, 3)
    )
    responses = (
        Series(100 * distances, near, "heart or brain, 1/r²"),
        Series(100 * distances, far, "interference, 1/r³", "cursor"),
    )
    places, output = profile(design, depth)
    shown = np.abs(places) < 3 * depth
    across = Series(1e3 * places[shown], output[shown] / np.abs(output).max())
    return [
        Chart(
            "Transfer function",
            "k (1/cm)",
            "|H(k)| (dB)",
            (transfer,),
            log="x",
            marks=((found["cutoff_per_cm"], "cut-off"),),
            y_reach=(transfer.y.min(), transfer.y.max() + 10),  # room for the mark's name
        ),
        Chart(
            "Response against distance",
            "Distance along the baseline (cm)",
            "Share of the first coil's",
            responses,
            log="xy",
        ),
        Chart(
            f"Across a source {1e3 * depth:g} mm deep", "Place (mm)", "Relative output", (across,)
        ),
    ]


def save_geometry(path: Path, design: Design, overwrite: bool) -> None:
    steps = (np.arange(design.side) - (design.side - 1) / 2) * round(1e3 * design.pitch, 3)
    rows: list[tuple[Any, ...]] = [
        (f"R{row}C{column}", x, y + 0.0, 0, 0, 0, 1, str(design.gradiometer), 1, 0, 0)
        for row, y in enumerate((-steps).tolist(), 1)
        for column, x in enumerate(steps.tolist(), 1)
    ]
    write_table(
        path,
        ("name", "x_mm", "y_mm", "z_mm", "nx", "ny", "nz", "coil", "ex", "ey", "ez"),
        rows,
        overwrite,
    )
