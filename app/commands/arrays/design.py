"""`isofield design`"""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import as_lines, as_table, progress_line, show
from isofield.app.results.design import DesignSettings, make_design, save_geometry
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings
from isofield.recordings.output import check_output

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


def add_arguments(parser: Parser) -> None:
    for flag, text in _DESIGN.items():
        parser.add_argument(flag, metavar="…", help=text)
    parser.add_argument("--search", action="store_true", help="rank all whole turns by net flux")
    parser.add_argument(
        "--windowed", dest="half", metavar="M", help="a windowed design of 2M+1 coils"
    )
    parser.add_argument(
        "--out", type=Path, metavar="OUT.csv", help="save the array as a geometry table"
    )
    parser.add_argument("--plot", type=Path, metavar="OUT.png", help="draw H(k) and the responses")


def _method(arguments: Namespace) -> str:
    asked = {
        "coil": arguments.coil,
        "search": arguments.search,
        "windowed": arguments.half,
        "turns": arguments.spacings_mm and not arguments.half,
        "spacings": arguments.turns,
    }
    if len(chosen := [method for method, given in asked.items() if given]) > 1:
        raise IsofieldError(
            "give only one of --turns, --spacings-mm, --search, --windowed and --coil"
        )
    return next(iter(chosen), "spacings")


def run(arguments: Namespace) -> int:
    given = {f.name: getattr(arguments, f.name, None) for f in fields(DesignSettings)}
    values = {key: value for key, value in given.items() if value is not None}
    settings = make_settings(DesignSettings, values | {"method": _method(arguments)})
    if arguments.out:
        check_output(arguments.out, arguments.overwrite)
    with progress_line("Designing") as progress:
        design = make_design(settings, progress)
    if arguments.plot:
        from isofield.figures.pictures.canvas import save_panels

        save_panels(arguments.plot, str(design.gradiometer), design.panels, arguments.overwrite)
    if arguments.out:
        save_geometry(arguments.out, design, arguments.overwrite)
    rows = design.rows if arguments.out else design.rows[:-1]
    lines = as_lines(str(design.gradiometer), rows) + ["", *as_table(design.table)] * (
        len(design.table) > 2
    )
    return show(design.json, lines, arguments)
