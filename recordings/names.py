"""Channel names as files give them, made fit for use."""

from collections import Counter


def unique_names(names: list[str]) -> list[str]:
    """Number the second and later uses of a name."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name.casefold()] += 1
        unique.append(name if seen[name.casefold()] == 1 else f"{name}-{seen[name.casefold()]}")
    return unique
