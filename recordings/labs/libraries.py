"""What the readers share that stand on another library."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isofield.processing.errors import IsofieldError


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(
            f"a damaged part was skipped: {record.getMessage().splitlines()[0][:120]}"
        )


@contextmanager
def through_library(path: Path, kind: str, logger_name: str = "") -> Iterator[list[str]]:
    """Yield the errors that a library only logs, and turn whatever it raises into one line."""
    collector, prefix = _Collector(), logger_name or "isofield"
    names = [
        prefix,
        *(name for name in logging.root.manager.loggerDict if name.startswith(f"{prefix}.")),
    ]
    before = [
        (logger, logger.handlers, logger.propagate) for logger in map(logging.getLogger, names)
    ]
    for logger, _, _ in before:
        logger.handlers, logger.propagate = [collector], False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield collector.messages
    except IsofieldError:
        raise
    except Exception as error:  # each library raises many kinds for a damaged file
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise IsofieldError(f"{path.name}: not a readable {kind} file ({cause[:120]})") from None
    finally:
        for logger, handlers, propagate in before:
            logger.handlers, logger.propagate = handlers, propagate
