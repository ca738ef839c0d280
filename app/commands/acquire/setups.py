"""`isofield setups`, and the options that describe a set-up."""

from argparse import Namespace

from isofield.app.arguments.common import Parser, actions, add_import_options
from isofield.app.commands.console import import_options, show
from isofield.devices.setup import (
    Setup,
    choose_setup,
    delete_setup,
    save_setup,
    saved_setups,
)
from isofield.processing.errors import IsofieldError


def setup_options(parser: Parser, required: bool = True) -> None:
    add = parser.add_mutually_exclusive_group(required=required).add_argument
    add("--device", metavar="SPEC", help="such as sim:chest36 or lsl:NAME; see `isofield devices`")
    add("--setup", metavar="NAME", help="a saved set-up")
    add = parser.add_argument
    add(
        "--gain", metavar="[CHANNEL=]T,…", help="tesla for one volt or count, for all or by channel"
    )
    add(
        "--array",
        metavar="NAME",
        help="whose calibrations these are; by default named after the device",
    )
    add("--rename", metavar="CHANNEL=NAME,…", help="the geometry's names for the device's channels")
    text = "NI-DAQmx's output for the coils, with moment_per_volt=, limit_volts=, lines=, …"
    add("--coils", metavar="Dev1/ao0,KEY=VALUE,…", help=text)


def add_arguments(parser: Parser) -> None:
    action = actions(parser)
    action("list", "list the saved set-ups")
    action("delete", "delete a set-up").add_argument("name", metavar="NAME")
    save = action("save", "save a device with its gains and geometry")
    save.add_argument("name", metavar="NAME")
    save.add_argument("--overwrite", action="store_true", help="replace one of that name")
    setup_options(save)
    add_import_options(save)


def chosen_setup(arguments: Namespace) -> Setup:
    return choose_setup(
        arguments.device,
        arguments.setup,
        import_options(arguments),
        array=arguments.array,
        gain=arguments.gain,
        rename=arguments.rename,
        coils=arguments.coils,
    )


def run(arguments: Namespace) -> int:
    if arguments.action == "save":
        if arguments.name in saved_setups() and not arguments.overwrite:
            raise IsofieldError(
                f"the set-up {arguments.name} exists; use --overwrite to replace it"
            )
        save_setup(arguments.name, chosen_setup(arguments))
    elif arguments.action == "delete":
        delete_setup(arguments.name)
    names = saved_setups()
    return show({"setups": names}, names or ["No set-up is saved"], arguments)
