"""A dial with the directions of the R and T maps, which also shows how angles are counted."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from isofield.figures.pictures.canvas import COLOURS
from isofield.figures.text import quantity
from isofield.processing.sources.maps import turn_deg
from isofield.workflows.cardiac.result import HeartResult

_RIGHT_ANGLE = 90.0
"""Beyond this, one map has a part that is the reverse of the other. It is no clinical limit."""
_SIDES = {0: "0°\nleft", 90: "+90° feet", -90: "−90° head", 180: "180°\nright"}


def _towards(angle_deg: float, length: float) -> tuple[float, float]:
    """Angles run clockwise from the patient's left, as the maps show the chest."""
    return length * np.cos(np.radians(angle_deg)), -length * np.sin(np.radians(angle_deg))


def direction_statements(heart: HeartResult) -> list[tuple[str, bool]]:
    """Return what the dial shows in words, each with whether it is more than a right angle."""
    statements, apart, turn = [], heart.r_t_angle_deg, heart.st_t_turn.angle_deg
    if apart is not None:
        way = "against" if apart > _RIGHT_ANGLE else "with"
        statements.append((f"T points {way} R: {quantity(apart, '°')} apart", apart > _RIGHT_ANGLE))
    if turn is not None:
        statements.append((f"The ST–T map turns by {quantity(turn, '°')}", turn > _RIGHT_ANGLE))
    return statements


def draw_directions(axes: Axes, heart: HeartResult) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color=COLOURS["faint"], linewidth=0.7))
    for side, text in _SIDES.items():
        ends = np.array([(0, 0), _towards(side, 1)])
        axes.plot(*ends.T, color=COLOURS["line"], linewidth=0.5)
        place = _towards(side, 1.14 if side % 180 else 1.32)
        axes.text(*place, text, ha="center", va="center", size="small", color=COLOURS["muted"])
    r, t = heart.peaks.r.map_angle_deg, heart.peaks.t.map_angle_deg
    apart = 0.0 if r is None or t is None else turn_deg(r, t)
    turning = heart.cardiac.repolarisation.turning
    for ray in turning.angles_deg if turning else ():
        ends = np.array([(0, 0), _towards(ray, 1)])
        axes.plot(*ends.T, color=COLOURS["cursor"], linewidth=0.6, alpha=0.5)
    outwards = 17 if apart >= 0 else -17  # each letter stands on the side away from the other
    for name, angle, colour, aside in (("R", r, "trace", -outwards), ("T", t, "cursor", outwards)):
        if angle is not None:
            arrow = {"arrowstyle": "-|>", "color": COLOURS[colour], "lw": 1.6, "shrinkA": 0}
            axes.annotate("", _towards(angle, 1), (0, 0), arrowprops=arrow)
            place = _towards(angle + aside, 0.72)
            axes.text(*place, name, ha="center", va="center", weight="bold", color=COLOURS[colour])
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.25, 1.25), aspect="equal")
    axes.set_axis_off()
