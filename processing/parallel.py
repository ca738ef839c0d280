"""Spread NumPy work, which releases the interpreter's lock, over the cores."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")
_MOST_THREADS = 8


def each(work: Callable[[_T], _R], items: Sequence[_T]) -> list[_R]:
    if (threads := min(len(items), os.cpu_count() or 1, _MOST_THREADS)) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def aside(work: Callable[[], _R]) -> Future[_R]:
    """Start work on a thread of its own. Nobody need wait for it, even at the program's end."""
    future: Future[_R] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def behind(work: Callable[[_T], object], items: Iterable[_T]) -> None:
    """Work on each item in turn on another thread, while this one makes the next."""
    with ThreadPoolExecutor(1) as pool:
        running: Future[object] = pool.submit(int)
        for item in items:
            running.result()
            running = pool.submit(work, item)
        running.result()
