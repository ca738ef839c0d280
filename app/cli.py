"""The `isofield` command."""

import atexit
import difflib
import gc
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from isofield import resources
from isofield.app.commands.parser import command_parser, window_parser
from isofield.app.commands.registry import COMMANDS, Command, command_named

_WINDOW = Command("window", "open the window")


def _window_arguments(words: list[str]) -> Namespace:
    first = words[0] if words else ""
    if first.isalpha() and not any(Path(first + end).exists() for end in ("", ".hea")):
        close = difflib.get_close_matches(first, COMMANDS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the commands are {', '.join(COMMANDS)}"
        command_parser().error(f"'{first}' is neither a command nor a file; {hint}")
    return window_parser().parse_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["--version"]:
        print(f"isofield {resources.version()}")
        return 0
    # Idle OpenBLAS threads would spin for 0.1 s, on cores that the writer and the window need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    atexit.register(gc.freeze)  # a last search for garbage would only delay the end
    for stream in (sys.stdout, sys.stderr):  # a console that cannot show µ must not end the run
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        command = command_named(words[0]) if words else None
        if command or words[:1] in (["-h"], ["--help"]):
            return _run(command or _WINDOW, command_parser(command).parse_args(words))
        return _run(_WINDOW, _window_arguments(words))
    except KeyboardInterrupt:
        print("isofield: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _run(command: Command, arguments: Namespace) -> int:
    from isofield.app.commands.console import report_error
    from isofield.processing.errors import IsofieldError
    from isofield.recordings.disk.output import as_one_line, protecting

    try:
        with protecting():
            return command.load().run(arguments)
    except IsofieldError as error:
        return report_error(error)
    except BrokenPipeError:
        raise
    except (OSError, MemoryError) as error:
        return report_error(IsofieldError(as_one_line(error)))
