"""The grammar of the commands that describe, convert and change recordings."""

from pathlib import Path

from isofield.app.arguments.common import (
    Commands,
    Parser,
    number,
    numbers,
    placement_option,
    point,
    step_options,
)

TRIGGERS = ("auto", "ecg", "magnetic", "derivative", "pulse")


def _edit_options(parser: Parser) -> None:
    add = parser.add_argument_group("channels and annotations").add_argument
    add("--bad", default="", metavar="A,B", help="mark channels bad")
    add("--good", default="", metavar="A,B", help="mark channels good")
    add(
        "--annotate",
        action="append",
        default=[],
        metavar="S,DURATION,TEXT",
        help="no average uses a span whose text starts with 'bad'",
    )
    add("--remove-annotation", action="append", default=[], metavar="TEXT")
    add = parser.add_argument_group("beats").add_argument
    add("--trigger", choices=TRIGGERS)
    add(
        "--marker",
        action="append",
        default=[],
        metavar="NAME=MS",
        help="p_onset, p_end, qrs_onset, qrs_end, t_onset or t_end; NAME=none for no such wave",
    )
    for way in ("exclude", "include"):
        add(
            f"--{way}-s",
            type=numbers,
            default=[],
            metavar="S,S",
            help=f"{way} the beats at these times",
        )
        add(
            f"--{way}-group", type=numbers, default=[], metavar="N,N", help=f"{way} groups of beats"
        )
    add(
        "--reset-beats",
        action="store_true",
        help="forget the trigger, markers and choices of beats",
    )
    add = parser.add_argument_group("placement on the chest").add_argument
    add("--landmark", choices=["sternum", "xiphoid", "jugular"])
    add(
        "--left-mm",
        type=number,
        metavar="MM",
        help="the array's centre, to the patient's left of it",
    )
    add("--up-mm", type=number, metavar="MM", help="and towards the head")
    add("--stand-off-mm", type=number, metavar="MM", help="from the skin to the lowest sensor")
    add("--turn-deg", type=number, metavar="DEG", help="clockwise, seen from the front")
    add = parser.add_argument_group(
        "placement on the head, by points in the array's frame"
    ).add_argument
    for name in ("nasion", "left-ear", "right-ear"):
        add(f"--{name}-mm", type=point, metavar="X,Y,Z")
    placement_option(parser)
    parser.add_argument(
        "--save-trans", type=Path, metavar="OUT.json", help="write the placement for --trans"
    )


def add(command: Commands) -> None:
    command.package = "files."
    sub = command("info", "describe a recording", reads=True, writes=False)
    sub.add_argument("files", nargs="+", type=Path, metavar="FILE")

    sub = command("import", "convert a recording to the Isofield format", reads=True, writes=True)
    sub.add_argument("source", type=Path, metavar="SRC")
    sub.add_argument("output", type=Path, metavar="OUT.h5")

    sub = command("export", "write FIF, BIDS, CSV or de-identified HDF5", reads=True, writes=True)
    sub.add_argument("file", type=Path, metavar="FILE")
    sub.add_argument(
        "output", nargs="?", type=Path, metavar="OUT", help="ends in .fif, .csv or .h5"
    )
    sub.add_argument("--bids", type=Path, metavar="ROOT", help="add it to this BIDS dataset")
    sub.add_argument("--subject", default="01", metavar="LABEL", help="for BIDS (default: 01)")
    sub.add_argument("--task", default="rest", metavar="LABEL", help="for BIDS (default: rest)")
    sub.add_argument("--deidentify", action="store_true", help="leave out names, dates and paths")
    sub.add_argument("--from-s", type=number, metavar="S", help="export only from here")
    sub.add_argument("--to-s", type=number, metavar="S")
    step_options(sub)

    sub = command("clean", "filter and project into a new file", reads=True, writes=True)
    sub.add_argument("source", type=Path, metavar="IN")
    sub.add_argument("output", type=Path, metavar="OUT.h5")
    step_options(sub)

    sub = command(
        "edit",
        "save a placement, bad channels, annotations or corrections",
        reads=True,
        writes=True,
    )
    sub.add_argument("file", type=Path, metavar="FILE")
    _edit_options(sub)
