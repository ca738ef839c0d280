"""`isofield components`"""

from argparse import Namespace

from isofield.app.arguments.common import Parser
from isofield.app.commands.console import as_lines, show
from isofield.app.commands.meg.drawing import add_job, run_job
from isofield.figures.descriptions import labelled
from isofield.figures.meg.components import component_title, explanation
from isofield.workflows.meg.components import components


def add_arguments(parser: Parser) -> None:
    add_job(parser, components)


def run(arguments: Namespace) -> int:
    found = run_job(arguments, components, "Unmixing")
    rows = [(component_title(one), explanation(one)) for one in found.components]
    return show(found, as_lines(labelled(found.file, found.simulated), rows), arguments)
