"""`isofield setups`, and the options that describe a set-up."""

from argparse import Namespace
from dataclasses import fields, replace

from isofield.app.arguments.common import Parser, actions, add_import_options
from isofield.app.commands.console import import_options, show
from isofield.devices.setup import (
    EVERY_CHANNEL,
    Setup,
    delete_setup,
    load_setup,
    save_setup,
    saved_setups,
)
from isofield.processing.errors import IsofieldError
from isofield.recordings.options import ImportOptions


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


def add_arguments(parser: Parser) -> None:
    action = actions(parser)
    action("list", "list the saved set-ups")
    action("delete", "delete a set-up").add_argument("name", metavar="NAME")
    save = action("save", "save a device with its gains and geometry")
    save.add_argument("name", metavar="NAME")
    save.add_argument("--overwrite", action="store_true", help="replace one of that name")
    setup_options(save)
    add_import_options(save)


def _pairs(text: str | None, option: str) -> dict[str, str]:
    parts = [part.rpartition("=") for part in (text or "").split(",") if part]
    if option == "--rename" and not all(key and value for key, _, value in parts):
        raise IsofieldError(f"--rename takes CHANNEL=NAME pairs, not '{text}'")
    return {key or EVERY_CHANNEL: value for key, _, value in parts}


def chosen_setup(arguments: Namespace) -> Setup:
    """Return the set-up that the options describe. They override those of a saved one."""
    options = import_options(arguments)
    if arguments.device:
        setup = Setup.from_spec(arguments.device, options)
    else:
        setup, usual = load_setup(arguments.setup), ImportOptions()
        given = {
            f.name: v
            for f in fields(options)
            if (v := getattr(options, f.name)) != getattr(usual, f.name)
        }
        setup = replace(setup, options=replace(setup.options, **given))
    try:
        gains = {name: float(gain) for name, gain in _pairs(arguments.gain, "--gain").items()}
    except ValueError:
        raise IsofieldError(f"--gain takes numbers, not '{arguments.gain}'") from None
    return replace(
        setup,
        array=arguments.array or setup.array,
        names=setup.names | _pairs(arguments.rename, "--rename"),
        gains=setup.gains | gains,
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
