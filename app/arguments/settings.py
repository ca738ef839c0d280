"""A command's options, made from the dataclass that its workflow takes its keywords from."""

from argparse import Namespace
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from isofield.app.arguments.common import Parser
from isofield.processing.settings import help_of


def add_settings(parser: Parser, settings: type, leave_out: Collection[str] = ()) -> None:
    """Add an option for each field. Its text is converted and checked by the workflow."""
    for setting in fields(settings):
        if setting.name in leave_out:
            continue
        details = setting.metadata
        form: dict[str, Any] = {"metavar": details["metavar"] or "…"}
        if setting.default is False:
            form = {"action": "store_true", "default": None}
        elif details["repeat"]:
            form["action"] = "append"
        flag = "--" + setting.name.replace("_", "-")
        parser.add_argument(flag, help=help_of(setting).replace("%", "%%"), **form)


def given(arguments: Namespace, settings: type) -> dict[str, Any]:
    """Return the settings that the user gave, as a workflow's keywords."""
    values = {setting.name: getattr(arguments, setting.name, None) for setting in fields(settings)}
    return {name: value for name, value in values.items() if value is not None}
