"""`isofield analyse`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser, count, number, placement_option, step_options
from isofield.app.commands.console import (
    Result,
    as_lines,
    chosen_steps,
    import_options,
    progress_line,
    show,
    show_failure,
)
from isofield.app.results.cardiac.analysis import (
    CardiacOptions,
    CardiacResult,
)
from isofield.app.results.cardiac.batch import analyse_many, files_in, save_table
from isofield.app.results.cardiac.job import Analysis
from isofield.app.results.cardiac.measures import measure_table
from isofield.app.results.cardiac.views import beat_course, beat_views, integral_maps, peak_maps
from isofield.app.results.text import beat_rows, dipole_rows
from isofield.figures.charts import Panel
from isofield.figures.text import NOT_MEASURED
from isofield.processing.cardiac.corrections import TRIGGERS
from isofield.processing.cardiac.positions import Grid
from isofield.processing.errors import IsofieldError
from isofield.recordings.header import Header
from isofield.recordings.output import check_output
from isofield.recordings.placement import read_placement
from isofield.recordings.ranges import load_ranges

_OUTPUTS = {"map": ("png", "svg", "pdf"), "strip": ("png", "svg", "pdf"), "animation": ("gif",)}
_OUTPUTS |= {"path": ("png", "svg", "pdf"), "report": ("pdf",)}


def cardiac_options(parser: Parser) -> None:
    step_options(parser)
    placement_option(parser)
    add = parser.add_argument
    add("--chest-mm", type=number, metavar="Z", help="height of the chest's surface")
    add("--trigger", choices=TRIGGERS, help="default: as saved, or auto")
    add("--derivative", action="store_true", help="analyse B and the ECG as dB/dt and dV/dt")
    add("--deconvolve", action="store_true", help="map the plain field from gradiometers")
    add("--ranges", type=Path, metavar="FILE", help="reference ranges other than your own")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE|FOLDER")
    cardiac_options(parser)
    parser.add_argument(
        "--jobs", type=count, metavar="N", help="processes; default: one for each core"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--merge", action="store_true", help="take the files as positions of one scan"
    )
    parser.add_argument(
        "--grid", metavar="6x6@40", help="merge them, as this grid's positions in turn"
    )
    option = parser.add_argument_group("outputs").add_argument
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


def chosen_analysis(arguments: Namespace) -> Analysis:
    options = CardiacOptions(
        read_placement(arguments.trans) if arguments.trans else None,
        None if arguments.chest_mm is None else arguments.chest_mm * 1e-3,
        arguments.trigger,
        arguments.deconvolve,
    )
    reading = import_options(arguments)
    steps = chosen_steps(arguments)
    course = getattr(arguments, "course", False)
    return Analysis(
        reading, steps, arguments.derivative, options, load_ranges(arguments.ranges), course
    )


def run(arguments: Namespace) -> int:
    analysis, grid = chosen_analysis(arguments), arguments.grid and Grid.parse(arguments.grid)
    files = files_in(arguments.files, list(filter(None, [arguments.table])))
    merge = arguments.merge or grid is not None
    if grid and len(grid.offsets) != len(files):
        raise IsofieldError(f"the grid has {len(grid.offsets)} positions, for {len(files)} files")
    if merge and len(files) > 1 and arguments.trans:
        raise IsofieldError("--trans would put every position in one place; use `edit` on each")
    if arguments.table:
        check_output(arguments.table, arguments.overwrite, *files)
    drawn = {name: path for name in _OUTPUTS if (path := getattr(arguments, name))}
    for name, path in drawn.items():
        from isofield.figures.pictures.canvas import check_picture

        if len(files) > 1 and not merge:
            raise IsofieldError(f"--{name} is for one recording, but several were given")
        check_picture(path, arguments.overwrite, _OUTPUTS[name])
    if not (merge or drawn or (files == arguments.files[:1] and not arguments.scheduler)):
        return _run_many(arguments, analysis, files)
    with progress_line("Analysing") as progress:
        header, result, found = analysis.run(files, grid, progress)
    _add_outputs(arguments, drawn, header, result, found)
    if arguments.table:
        save_table(arguments.table, [found], arguments.overwrite)
    return show(found, readable(found), arguments)


def _run_many(arguments: Namespace, analysis: Analysis, files: list[Path]) -> int:
    status, results = 0, []
    with progress_line(f"Analysing {len(files)} files") as progress:
        for found in analyse_many(analysis, files, arguments.jobs, arguments.scheduler, progress):
            results.append(
                {key: value for key, value in found.items() if key not in ("course", "slopes")}
            )
            if "error" in found:
                status = show_failure(found, arguments)
            else:
                brief = [f"{found['file']}: {found['beats']['averaged']} beats averaged"]
                show(found, brief if arguments.table else readable(found), arguments)
    if arguments.table:
        save_table(arguments.table, results, arguments.overwrite)
    return status


def readable(found: Result) -> list[str]:
    rows = [row for row in beat_rows(found) if row[0] in ("Beats", "Magnetic QRS")]
    for label, value, limits, verdict in measure_table(found):
        if value != NOT_MEASURED:
            rows.append((label, f"{value}   {verdict or 'range'}: {limits}" if limits else value))
    for name, peak in found["peaks"].items():
        if peak["dipole"]:
            rows.append((f"{name.upper()} dipole at", dipole_rows(peak["dipole"])[0][1]))
    rows += [("Cleaning", "; ".join(found["steps"]) or "none")]
    rows += [("Note", note) for note in found["notes"]]
    return as_lines(found["file"] + " (simulated)" * found["simulated"], rows)


def _add_outputs(
    arguments: Namespace,
    wanted: dict[str, Path],
    header: Header,
    result: CardiacResult,
    found: Result,
) -> None:
    course = beat_course(result) if arguments.course or wanted.keys() - {"map", "report"} else None
    if arguments.course:
        found["course"] = course.json if course else None
    if not wanted:
        return
    from isofield.app.results.pictures import animation, report
    from isofield.figures.pictures import canvas

    view = next(iter(beat_views(result)), None)
    title = Path(found["file"]).name + " (simulated)" * header.is_simulated
    for name, path in wanted.items():
        panels: list[Panel] = []
        if name == "map" and view:
            panels = [view.chart(), *peak_maps(result).items()]
        elif name == "strip" and course:
            panels = [
                *course.strip(6).items(),
                *integral_maps(result).items(),
                *course.map_charts(),
            ]
        elif name == "path" and course:
            panels = [*course.body_charts(), *course.fit_charts()]
        if panels:
            canvas.save_panels(path, title, panels, arguments.overwrite)
        elif name == "animation" and course:
            animation.save_animation(path, course, title, arguments.overwrite)
        elif name == "report":
            found["warnings"] += report.save_report(
                path, header, result, found, arguments.overwrite
            )
        else:
            lacking = "map" if view else "averaged beat"
            found["warnings"].append(f"{path} was not drawn: there is no {lacking}.")
