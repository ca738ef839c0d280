"""A gradiometer and its array, designed from what is given."""

import os
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.design import synthesis
from isofield.processing.design.coverage import array_length, array_pitch
from isofield.processing.design.gradiometer import Gradiometer
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import check_choices, make_settings, option
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.tables.named import write_table
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result, rounded

_USUAL_ORDER, _MM_AN_ORDER = 2, 50
"""The common gradiometer for a heart: of second order, with baselines of 5 cm."""
_WINDOWED_SPACING = 0.02
"""Metres. Seven coils are then about as long as the common gradiometer."""
_LARGEST_PROPOSED_SIDE, _LARGEST_SIDE = 20, 40
"""400 sensors are about the most that any array has. One asked for may be twice as wide."""
_MOST_CANDIDATES = 30
"""A search lists so many. Those further down have far less net flux."""
_PITCH_SLACK = 1.05
"""The pitch is rounded to a millimetre, which is no reason for a warning."""


class Method(StrEnum):
    """What is worked out: the spacings, the turns, all whole turns, a window, or nothing."""

    SPACINGS = "spacings"
    TURNS = "turns"
    SEARCH = "search"
    WINDOWED = "windowed"
    COIL = "coil"


@dataclass(frozen=True)
class DesignSettings:
    coil: str = option(
        "",
        "Coil",
        hint="axial:1,-2,1@0,50,100/20",
        help="describe this one, such as axial:1,-2,1@0,50,100/20",
    )
    kind: str = option(
        "axial", "Kind", choices={"axial": "Axial", "planar": "Planar"}, help="axial or planar"
    )
    order: int | None = option(
        None, "Order", hint="2, or from the turns", help="default: 2, or what the turns allow"
    )
    turns: tuple[float, ...] = option(
        (),
        "Turns",
        hint="Binomial, or 2,-3,2,-1",
        help="such as 2,-3,2,-1, to find their spacings (default: binomial)",
    )
    length_mm: float | None = option(
        None, "Length (mm)", hint="50 for each order", help="default: 50 for each order"
    )
    spacings_mm: tuple[float, ...] = option(
        (), "Spacings (mm)", hint="50,100,50", help="such as 50,100,50, to find their turns"
    )
    search: bool = option(False, "Search", help="rank all whole turns by net flux")
    windowed: int | None = option(
        None, "Coils each side", hint="3", help="a windowed design of 2M+1 coils", metavar="M"
    )
    diameter_mm: float = option(15.0, "Diameter (mm)", help="of each coil")
    inductance_uh: float = option(2.0, "At most (µH)", help="the most that the SQUID takes")
    depth_mm: tuple[float, ...] = option(
        (40.0, 80.0),
        "Source depths (mm)",
        hint="Shallowest,deepest",
        help="of the shallowest and the deepest source",
    )
    side: int | None = option(
        None,
        "Sensors a side",
        hint="From the depths",
        help="sensors along the saved array (default: from the depths)",
    )
    pitch_mm: float | None = option(
        None,
        "Pitch (mm)",
        hint="From the depths",
        help="of the saved array (default: from the depths)",
    )

    def __post_init__(self) -> None:
        check_choices(self)
        if not self.depth_mm:
            raise IsofieldError("a design needs a source's depth")
        sizes = (self.length_mm, self.side, self.pitch_mm, self.inductance_uh, *self.spacings_mm)
        if any(size is not None and not size > 0 for size in sizes):
            raise IsofieldError("every length, count and limit must be above zero")

    @property
    def method(self) -> Method:
        asked = {
            Method.COIL: bool(self.coil),
            Method.SEARCH: self.search,
            Method.WINDOWED: self.windowed is not None,
            Method.TURNS: bool(self.spacings_mm) and self.windowed is None,
            Method.SPACINGS: bool(self.turns),
        }
        if len(chosen := [method for method, is_asked in asked.items() if is_asked]) > 1:
            raise IsofieldError(
                "give only one of --turns, --spacings-mm, --search, --windowed and --coil"
            )
        return chosen[0] if chosen else Method.SPACINGS


@dataclass(frozen=True, eq=False)
class Candidate(Result):
    """A gradiometer. `coil` is as a geometry table has it.

    `cutoff_per_cm` and `peak_per_cm` are wavenumbers in radians a cm, and `gain_db` is |H| at that
    peak. Only an axial gradiometer has a `net_flux_percent`.
    """

    coil: str
    order: int
    turns: tuple[float, ...]
    spacings_mm: tuple[float, ...]
    cutoff_per_cm: float
    peak_per_cm: float
    gain_db: float
    net_flux_percent: float | None
    inductance_uh: float
    gradiometer: Gradiometer = field(repr=False, metadata=BEHIND)


@dataclass(frozen=True, eq=False)
class NeededArray(Result):
    """The least length for the deepest source, and the widest pitch for the shallowest."""

    length_mm: int
    pitch_mm: float


@dataclass(frozen=True, eq=False)
class Design(Candidate):
    """The best gradiometer, the `array` that it needs, and after a search all the `candidates`.

    The array that is saved has `side` × `side` sensors, `pitch` metres apart. `deepest` is the
    depth of the deepest source, in metres.
    """

    array: NeededArray
    candidates: tuple[Candidate, ...]
    warnings: tuple[str, ...]
    side: int = field(metadata=BEHIND)
    pitch: float = field(metadata=BEHIND)
    deepest: float = field(metadata=BEHIND)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the array as a geometry table, as `design --out` does."""
        steps = (np.arange(self.side) - (self.side - 1) / 2) * round(1e3 * self.pitch, 3)
        rows = [
            (f"R{row}C{column}", x, y + 0.0, 0, 0, 0, 1, self.coil, 1, 0, 0)
            for row, y in enumerate((-steps).tolist(), 1)
            for column, x in enumerate(steps.tolist(), 1)
        ]
        headings = ("name", "x_mm", "y_mm", "z_mm", "nx", "ny", "nz", "coil", "ex", "ey", "ez")
        write_table(Path(path), headings, rows, overwrite)


@keywords_of(DesignSettings)
def design(*, progress: Progress = no_progress, **options: Any) -> Design:
    """Design a gradiometer and its array, as `isofield design` does.

    Give at most one of `turns`, `spacings_mm`, `search`, `windowed` and `coil`; with none, the
    turns are binomial. A windowed design takes its one spacing from `spacings_mm`.

    Returns a `Design`: the turns and spacings, the pass band, net flux and inductance, and the
    array that sources at `depth_mm` need. Its `save` writes that array as a geometry table.
    """
    settings = make_settings(DesignSettings, options)
    found = [_described(one) for one in _gradiometers(settings, progress)[:_MOST_CANDIDATES]]
    best, deepest = found[0].gradiometer, max(settings.depth_mm) / 1e3
    length, widest = array_length(best, deepest), array_pitch(best, min(settings.depth_mm) / 1e3)
    pitch = settings.pitch_mm / 1e3 if settings.pitch_mm else round(max(widest, best.diameter), 3)
    side = settings.side or int(np.clip(np.ceil(length / pitch) + 1, 2, _LARGEST_PROPOSED_SIDE))
    if side > _LARGEST_SIDE:
        raise IsofieldError(f"an array has at most {_LARGEST_SIDE} sensors a side")
    warnings = []
    if 1e6 * best.inductance > settings.inductance_uh:
        warnings.append(f"the inductance is over {settings.inductance_uh:g} µH")
    if best.kind == "axial" and best.length <= deepest:
        warnings.append("the length should exceed the distance to the source")
    if pitch > _PITCH_SLACK * widest:
        warnings.append("the pitch is too wide for the shallowest source")
    if (side - 1) * pitch < length:
        warnings.append("the array is too small to hold 99 % of the deepest source's output")
    return Design(
        **vars(found[0]),
        array=NeededArray(round(1e3 * length), round(1e3 * widest, 1)),
        candidates=tuple(found) if len(found) > 1 else (),
        warnings=tuple(warnings),
        side=side,
        pitch=pitch,
        deepest=deepest,
    )


def _order(settings: DesignSettings) -> int:
    if settings.order is not None:
        return settings.order
    return max(1, len(settings.turns) - 1) if settings.turns else _USUAL_ORDER


def _gradiometers(settings: DesignSettings, progress: Progress) -> list[Gradiometer]:
    """Return what the settings ask for, the best first."""
    method, order, diameter = settings.method, _order(settings), settings.diameter_mm / 1e3
    length = (settings.length_mm or _MM_AN_ORDER * order) / 1e3
    spacings = np.array(settings.spacings_mm) / 1e3

    def made(turns: Array, offsets: Array) -> Gradiometer:
        if settings.kind == "planar":
            offsets = offsets - np.ptp(offsets) / 2
        return Gradiometer(settings.kind, turns, offsets, diameter)

    if method is Method.COIL:
        return [Gradiometer.parse(settings.coil)]
    if method is Method.SEARCH:
        most = settings.inductance_uh * 1e-6
        found = synthesis.search_turns(order, length, diameter, most, progress)
        return [made(one.turns, one.offsets) for one in found]
    if settings.windowed is not None:
        spacing = spacings[0] if len(spacings) else _WINDOWED_SPACING
        return [made(*synthesis.windowed(order, settings.windowed, spacing))]
    if method is Method.TURNS:
        return [made(synthesis.turns_for(spacings), np.append(0, np.cumsum(spacings)))]
    turns = np.array(settings.turns) if settings.turns else synthesis.binomial_turns(order)
    return [made(turns, synthesis.spacings_for(turns, order, length))]


def _described(gradiometer: Gradiometer) -> Candidate:
    cut_off, peak, gain_db = gradiometer.passband()
    net_flux = gradiometer.net_flux if gradiometer.kind == "axial" else None
    return Candidate(
        coil=str(gradiometer),
        order=gradiometer.order,
        turns=rounded(gradiometer.turns, 6),
        spacings_mm=rounded(gradiometer.spacings, 3, 1e3),
        cutoff_per_cm=round(cut_off / 100, 4),
        peak_per_cm=round(peak / 100, 4),
        gain_db=round(gain_db, 2),
        net_flux_percent=rounded(net_flux, 2, 100),
        inductance_uh=round(1e6 * gradiometer.inductance, 3),
        gradiometer=gradiometer,
    )
