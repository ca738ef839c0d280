"""The grammar of the commands that calibrate and design arrays."""

from pathlib import Path

from isofield.app.arguments.acquire import setup_options
from isofield.app.arguments.common import Commands, Parser, actions, import_options

_SECONDS = {"--seconds": "how long to measure on a device"}
_SKIP = {"--skip": "channels to leave out, as A,B"}
_COILS = {
    "--moment": "of each coil, in A·m²",
    "--sources": "geometry table of external coils, in the sensors' frame",
    "--coil-diameter-mm": "model the coils as loops, not as dipoles",
}
_PROCEDURES = {
    "check": ("hold each channel's noise against its history", _SECONDS),
    "poses": (
        "find each sensor's position, direction and gain, from a table of fields or a recording",
        {
            **_COILS,
            "--coil-gap-mm": "and as pairs of loops this far apart",
            "--scheme": "turns, frequencies (default) or patterns",
            "--schedule": "the schedule that the recording was made with, if not the scheme's own",
            **_SKIP,
        },
    ),
    "track": ("follow a moving array, and warn of a slip", _COILS | _SECONDS | _SKIP),
    "cells": (
        "find the 3×3 sensitivity and offset of triaxial cells, turned in a steady field",
        {"--field-ut": "the field's strength, in µT", **_SECONDS, **_SKIP},
    ),
    "gain": (
        "find tesla per volt and imbalance, from a sweep of a source coil",
        {
            "--coil": "one gradiometer, such as axial:4,-8,4@0,40,80/15; else give --geometry",
            "--source-diameter-mm": "of the source coil",
            "--source-turns": "default: 1",
            "--current-ma": "in the source coil",
            "--source-percent": "how well its size and current are known (default: 0.5)",
            "--height-mm": "sweep along x, this far below the sensors",
            "--free": "also fit tilt, offset or both",
            "--steps": "on a device (default: 30)",
            "--step-mm": "default: 100",
            **_SKIP,
        },
    ),
    "match": (
        "match gain and phase in a common field",
        {
            "--hz": "the field's frequency (default: 1000)",
            "--direction": "of the field, as X,Y,Z (default: 0,0,1)",
            "--field-nt": "its amplitude; by default the mean gain is kept",
            **_SECONDS,
            **_SKIP,
        },
    ),
}
_DESIGN = {
    "--kind": "axial (default) or planar",
    "--order": "default: 2, or what the turns allow",
    "--turns": "such as 2,-3,2,-1, to find their spacings (default: binomial)",
    "--length-mm": "default: 50 for each order",
    "--spacings-mm": "such as 50,100,50, to find their turns",
    "--coil": "describe this one, such as axial:1,-2,1@0,50,100/20",
    "--diameter-mm": "default: 15",
    "--inductance-uh": "the most that the SQUID takes (default: 2)",
    "--depth-mm": "of the shallowest and the deepest source (default: 40,80)",
    "--side": "sensors along the saved array (default: from the depths)",
    "--pitch-mm": "of the saved array (default: from the depths)",
}


def _procedure_options(parser: Parser, name: str) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE")
    add("--rehearse", action="store_true", help="run on the simulator, with hidden errors")
    setup_options(parser, required=False)
    for flag, text in _PROCEDURES[name][1].items():
        add(flag, metavar="…", help=text)
    parser.set_defaults(write_schedule=None)
    if "--moment" in _PROCEDURES[name][1]:
        add(
            "--write-schedule",
            type=Path,
            metavar="OUT.csv",
            help="only write how to drive the coils",
        )
    add("--apply", action="store_true", help="put the result in use for the array")
    add("--out", type=Path, metavar="OUT.json", help="write the result as a calibration file")
    add("--force", action="store_true", help="store even a poor fit")
    add("--plot", type=Path, metavar="OUT.png", help="draw before, after and the residuals")
    add("--overwrite", action="store_true", help="replace an existing output")
    import_options(parser)


def add(command: Commands) -> None:
    command.package = "arrays."
    action = actions(
        command("calibrate", "check and calibrate an array", reads=False, writes=False)
    )
    for name, (text, _) in _PROCEDURES.items():
        _procedure_options(action(name, text), name)
    sub = action("list", "list the calibrated arrays, or one array's calibrations")
    sub.add_argument("array", nargs="?", metavar="ARRAY")
    sub = action("compare", "compare two calibrations: files, arrays, or ARRAY#NUMBER")
    sub.add_argument("first", metavar="FIRST")
    sub.add_argument("second", metavar="SECOND")
    sub = action("restore", "put an older calibration or a file in use; 0 is the nominal array")
    sub.add_argument("array", metavar="ARRAY")
    sub.add_argument("which", metavar="NUMBER|FILE")

    sub = command("design", "design a gradiometer and its array", reads=False, writes=True)
    for flag, text in _DESIGN.items():
        sub.add_argument(flag, metavar="…", help=text)
    sub.add_argument("--search", action="store_true", help="rank all whole turns by net flux")
    sub.add_argument("--windowed", dest="half", metavar="M", help="a windowed design of 2M+1 coils")
    sub.add_argument(
        "--out", type=Path, metavar="OUT.csv", help="save the array as a geometry table"
    )
    sub.add_argument("--plot", type=Path, metavar="OUT.png", help="draw H(k) and the responses")
