"""`isofield setups`, and the options that describe a set-up."""

from argparse import Namespace
from dataclasses import fields, replace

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
