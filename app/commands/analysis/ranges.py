"""`isofield ranges`"""

from argparse import Namespace
from dataclasses import asdict

from isofield.app.arguments.common import Parser, actions, number
from isofield.app.commands.console import as_lines, show
from isofield.figures.cardiac.tables import range_text
from isofield.processing.errors import IsofieldError
from isofield.recordings.saved.ranges import Range, load_ranges, save_ranges, shipped_ranges
from isofield.workflows.cardiac.measures import MEASURES, check_range


def add_arguments(parser: Parser) -> None:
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


def run(arguments: Namespace) -> int:
    ranges = shipped_ranges() if arguments.action == "reset" else load_ranges()
    if arguments.action == "set":
        limits = Range(arguments.low, arguments.high, arguments.source, arguments.domain)
        check_range(arguments.measure, limits)
        ranges[arguments.measure] = limits
    elif arguments.action == "remove" and ranges.pop(arguments.measure, None) is None:
        raise IsofieldError(f"there is no range for '{arguments.measure}'")
    if arguments.action in ("set", "remove", "reset"):
        save_ranges(ranges)
    listed = {key: asdict(limits) for key, limits in ranges.items() if key in MEASURES}
    rows = [
        (
            key,
            f"{range_text(ranges[key])} {MEASURES[key].unit}".strip()
            + f"  ({r['domain']}; {r['source']})",
        )
        for key, r in listed.items()
    ]
    others = ", ".join(key for key in MEASURES if key not in listed)
    lines = [*as_lines("Reference ranges", rows), f"Without one: {others}"]
    return show({"ranges": listed}, lines, arguments)
