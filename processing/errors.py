"""The one error that a user can cause and mend."""

import re
from collections.abc import Iterable


class IsofieldError(ValueError):
    """Bad input. The message is one line that names the cause."""

    def __str__(self) -> str:
        """A message may quote a damaged file, so control characters are taken out."""
        return re.sub(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028\u2029]", " ", super().__str__())

    def about(self, file: str) -> "IsofieldError":
        """Return this error with a file's name in front, unless it starts with that already."""
        return self if str(self).startswith(file) else type(self)(f"{file}: {self}")


def name_some(names: Iterable[str], most: int = 4) -> str:
    """Return a list of names that stays short enough for a one-line message."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
