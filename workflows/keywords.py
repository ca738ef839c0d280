"""A workflow's keywords, which are the fields of its settings and its command's options."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


def keywords_of(settings: type) -> Callable[[_Function], _Function]:
    """Show a function's `**options` as the fields of a dataclass, to `help` and the reference."""

    def declare(function: _Function) -> _Function:
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        options = [
            p.replace(kind=p.KEYWORD_ONLY)
            for p in inspect.signature(settings).parameters.values()
            if p.name not in signature.parameters
        ]
        ordered = sorted([*options, *named], key=lambda p: p.kind)
        vars(function).update(
            __signature__=signature.replace(parameters=ordered), Settings=settings
        )
        return function

    return declare
