"""The grammar of the commands that measure recordings."""

from pathlib import Path

from isofield.app.arguments.common import (
    Commands,
    Parser,
    actions,
    count,
    number,
    pair,
    placement_option,
    point,
    positive,
    step_options,
)
from isofield.app.arguments.files import TRIGGERS


def _cardiac_options(parser: Parser) -> None:
    step_options(parser)
    placement_option(parser)
    add = parser.add_argument
    add("--chest-mm", type=number, metavar="Z", help="height of the chest's surface")
    add("--trigger", choices=TRIGGERS, help="default: as saved, or auto")
    add("--derivative", action="store_true", help="analyse B and the ECG as dB/dt and dV/dt")
    add("--deconvolve", action="store_true", help="map the plain field from gradiometers")
    add("--ranges", type=Path, metavar="FILE", help="reference ranges other than your own")


def _span_options(parser: Parser) -> None:
    step_options(parser)
    add = parser.add_argument
    add(
        "--channels",
        type=lambda text: text.split(","),
        default=[],
        metavar="A,B",
        help="channels, or groups such as grad or left",
    )
    add("--from-s", type=number, metavar="S")
    add("--to-s", type=number, metavar="S")


def _epoch_options(parser: Parser) -> None:
    step_options(parser)
    add = parser.add_argument
    add("--events", default="", metavar="CHANNEL", help="a trigger channel, or 'annotations'")
    add("--epoch-ms", type=pair, default=[-200, 500], metavar="A,B", help="default: -200,500")
    add("--reject", default="", metavar="LIMIT,…", help="peak to peak, such as 4000fT,4000fT/cm")


def _range_actions(parser: Parser) -> None:
    action = actions(parser)
    action("list", "list the ranges, and the measures without one")
    action("reset", "go back to the ranges that Isofield ships")
    action("remove", "remove a range").add_argument("measure", metavar="MEASURE")
    add = action("set", "set a measure's range").add_argument
    add("measure", metavar="MEASURE")
    add("--low", type=number)
    add("--high", type=number)
    add("--source", required=True, metavar="TEXT", help="where the range comes from")
    add("--domain", choices=["both", "B", "dB/dt"], default="both")


def add(command: Commands) -> None:
    command.package = "analysis."
    sub = command("quality", "judge the channels and the scan", reads=True, writes=False)
    sub.add_argument("files", nargs="+", type=Path, metavar="FILE")

    text = "find, average, map and measure heartbeats"
    sub = command("analyse", text, reads=True, writes=True, aliases=["analyze"])
    sub.add_argument("files", nargs="+", type=Path, metavar="FILE|FOLDER")
    _cardiac_options(sub)
    sub.add_argument(
        "--jobs", type=count, metavar="N", help="processes; default: one for each core"
    )
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    sub.add_argument("--merge", action="store_true", help="take the files as positions of one scan")
    sub.add_argument(
        "--grid", metavar="6x6@40", help="merge them, as this grid's positions in turn"
    )
    option = sub.add_argument_group("outputs").add_argument
    option("--table", type=Path, metavar="OUT.csv", help="write a row for each recording")
    option("--report", type=Path, metavar="OUT.pdf", help="write the report")
    option("--map", type=Path, metavar="OUT.png", help="draw the beat and its R and T maps")
    option(
        "--strip",
        type=Path,
        metavar="OUT.png",
        help="draw maps and their measures through the beat",
    )
    option("--path", type=Path, metavar="OUT.png", help="draw the dipole's path on a torso")
    option("--animation", type=Path, metavar="OUT.gif", help="animate the map")
    option(
        "--course", action="store_true", help="add maps and dipoles through the beat to the JSON"
    )

    sub = command("compare", "set two heart scans side by side", reads=True, writes=True)
    sub.add_argument("first", type=Path, metavar="FIRST")
    sub.add_argument("second", type=Path, metavar="SECOND")
    _cardiac_options(sub)
    sub.add_argument(
        "--map", type=Path, metavar="OUT.png", help="draw the maps and their difference"
    )

    _range_actions(command("ranges", "list and edit reference ranges", reads=False, writes=False))

    sub = command("average", "list events, and average around them", reads=True, writes=True)
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("output", nargs="?", type=Path, metavar="OUT.h5")
    _epoch_options(sub)

    sub = command("fit", "fit dipoles to an evoked MEG response", reads=True, writes=True)
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("--condition", metavar="NAME", help="needed where the file has several")
    sub.add_argument("--from-ms", type=number, metavar="MS", help="default: the strongest instant")
    sub.add_argument("--to-ms", type=number, metavar="MS")
    sub.add_argument("--sphere-mm", type=point, metavar="X,Y,Z", help="the head's centre")
    sub.add_argument(
        "--noise",
        type=Path,
        metavar="FILE",
        help="a covariance or an empty room; default: the baseline",
    )
    sub.add_argument(
        "--map",
        type=Path,
        metavar="OUT.png",
        help="draw the best fit's map, and the dipoles on a head",
    )
    placement_option(sub)
    _epoch_options(sub)

    sub = command("spectrum", "spectrum and spectrogram", reads=True, writes=True)
    sub.add_argument("file", type=Path, metavar="FILE")
    _span_options(sub)
    sub.add_argument("--window-s", type=positive, default=2.0, metavar="S", help="default: 2")
    sub.add_argument("--picture", type=Path, metavar="OUT.png", help="or .svg or .pdf")
    sub.add_argument("--table", type=Path, metavar="OUT.csv", help="every channel's density")

    sub = command("traces", "draw some seconds of traces", reads=True, writes=True)
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument("output", type=Path, metavar="OUT.png", help="or .svg or .pdf")
    _span_options(sub)
    sub.add_argument("--butterfly", action="store_true", help="overlay the channels")
