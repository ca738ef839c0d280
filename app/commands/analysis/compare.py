"""`isofield compare`"""

from argparse import Namespace
from pathlib import Path

from isofield.app.arguments.common import Parser
from isofield.app.commands.analysis.analyse import cardiac_options, chosen_analysis
from isofield.app.commands.console import as_table, progress_line, show
from isofield.app.results.cardiac.comparison import compare_beats, compare_maps
from isofield.app.results.cardiac.measures import comparison_table, difference_json
from isofield.figures.charts import Panel


def add_arguments(parser: Parser) -> None:
    parser.add_argument("first", type=Path, metavar="FIRST")
    parser.add_argument("second", type=Path, metavar="SECOND")
    cardiac_options(parser)
    parser.add_argument(
        "--map", type=Path, metavar="OUT.png", help="draw the maps and their difference"
    )


def run(arguments: Namespace) -> int:
    if arguments.map:
        from isofield.figures.pictures import canvas

        canvas.check_picture(arguments.map, arguments.overwrite)
    analysis = chosen_analysis(arguments)
    with progress_line("Analysing") as progress:
        _, first, before = analysis.run([arguments.first], None, progress)
        _, second, after = analysis.run([arguments.second], None, progress)
    result = {"first": before, "second": after, "difference": difference_json(before, after)}
    warnings = [
        f"{found['file']}: {text}" for found in (before, after) for text in found["warnings"]
    ]
    if arguments.map:
        panels: list[Panel] = []
        for part in ("r", "t"):
            drawings = vars(compare_maps(first, second, part)).items()
            panels += [
                (f"{part.upper()}: {name}", drawing) for name, drawing in drawings if drawing
            ]
        if panels := panels or [*compare_beats(first, second)]:
            names = [f["file"] + " (simulated)" * f["simulated"] for f in (before, after)]
            canvas.save_panels(arguments.map, " and ".join(names), panels, arguments.overwrite)
        else:
            warnings.append(f"{arguments.map} was not drawn: there is no averaged beat.")
    heading = ("", arguments.first.name, arguments.second.name, "Difference")
    lines = as_table([heading, *comparison_table(before, after)])
    return show(result | {"warnings": warnings}, lines, arguments)
