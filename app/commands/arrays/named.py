"""`isofield arrays`"""

from argparse import Namespace

from isofield.app.arguments.common import Parser, actions
from isofield.app.arguments.settings import add_settings, given
from isofield.app.commands.console import show
from isofield.recordings.tables.arrays import COILS, delete_array, saved_arrays
from isofield.workflows.calibration.arrays import ArraySettings, make_array


def add_arguments(parser: Parser) -> None:
    action = actions(parser)
    action("list", "list the saved arrays and sets of coils")
    action("delete", "delete one; its calibrations stay").add_argument("name", metavar="NAME")
    make = action("make", "save a grid, a ring, a preset or a table under a name")
    make.add_argument("name", metavar="NAME")
    make.add_argument("--overwrite", action="store_true", help="replace one of that name")
    add_settings(make, ArraySettings)


def run(arguments: Namespace) -> int:
    if arguments.action == "make":
        options = given(arguments, ArraySettings)
        saved = make_array(arguments.name, overwrite=arguments.overwrite, **options)
        line = f"{saved.name}: {len(saved.channels)} rows in {saved.file}"
        return show(saved.to_dict(), [line], arguments)
    if arguments.action == "delete":
        delete_array(arguments.name)
    arrays, coils = saved_arrays(), saved_arrays(COILS)
    lines = [*arrays, *(f"{name} (coils)" for name in coils)] or ["No array is saved"]
    return show({"arrays": arrays, "coils": coils}, lines, arguments)
