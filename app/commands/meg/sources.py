"""`isofield sources`"""

from argparse import Namespace

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import as_lines, show
from isofield.app.commands.meg.drawing import add_job, run_job
from isofield.figures.descriptions import labelled
from isofield.figures.meg.images import image_rows
from isofield.workflows.meg.imaging import image_sources


def add_arguments(parser: Parser) -> None:
    add_job(parser, image_sources)


def run(arguments: Namespace) -> int:
    found = run_job(arguments, image_sources, "Imaging")
    rows = [("Condition", found.condition), *image_rows(found)]
    return show(found, as_lines(labelled(found.file, found.simulated), rows), arguments)
