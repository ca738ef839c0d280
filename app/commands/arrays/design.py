"""`isofield design`"""

from argparse import Namespace
from dataclasses import fields

from isofield.app.commands.console import as_lines, as_table, progress_line, show
from isofield.app.results.design import DesignSettings, make_design, save_geometry
from isofield.processing.errors import IsofieldError
from isofield.processing.settings import make_settings
from isofield.recordings.output import check_output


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
