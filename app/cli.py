"""The `isofield` command."""

import atexit
import difflib
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from isofield import resources
from isofield.app.arguments.parser import command_parser, window_parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser, commands = command_parser()
    if words[:1] == ["--version"]:
        print(f"isofield {resources.version()}")
        return 0
    if words and words[0] in (*commands, "-h", "--help"):
        arguments = parser.parse_args(words)
    else:
        first = words[0] if words else ""
        if first.isalpha() and not any(Path(first + end).exists() for end in ("", ".hea")):
            close = difflib.get_close_matches(first, commands, n=1)
            hint = (
                f"did you mean {close[0]}?" if close else f"the commands are {', '.join(commands)}"
            )
            parser.error(f"'{first}' is neither a command nor a file; {hint}")
        arguments = window_parser().parse_args(words)
        arguments.commands = [name for name in commands if name != "analyze"]

    # Idle OpenBLAS threads would spin for 0.1 s, on cores that the writer and the window need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    atexit.register(gc.freeze)  # a last search for garbage would only delay the end
    from isofield.app.commands.console import report_error
    from isofield.processing.errors import IsofieldError

    for stream in (sys.stdout, sys.stderr):  # a console that cannot show µ must not end the run
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        return importlib.import_module(f"isofield.app.commands.{arguments.module}").run(arguments)
    except IsofieldError as error:
        return report_error(error)
    except KeyboardInterrupt:
        print("isofield: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
