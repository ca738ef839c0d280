"""QObjects on QThreads: one kind runs jobs in turn, the other polls a live stream."""

import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from PySide6.QtCore import QObject, QThread, Signal, Slot

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress
from isofield.recordings.disk.output import as_one_line, protecting
from isofield.recordings.options import OPEN_ANYWAY


class _CancelledError(BaseException):
    """Not an Exception, so that no library on the way up mistakes it for bad input."""


def explain(error: Exception) -> str:
    """Return an error as one line for the user. A fault of ours is also printed in full."""
    if isinstance(error, IsofieldError):
        return str(error).replace(OPEN_ANYWAY, "File ▸ Verify offers to open it anyway")
    if isinstance(error, OSError | MemoryError):
        return as_one_line(error)
    traceback.print_exception(error)
    return f"Unexpected error, {type(error).__name__}: {error}"


@dataclass(eq=False)
class _Job:
    work: Callable[[Progress], Any]
    done: Callable[[Any], object]
    failed: Callable[[str], object] | None
    title: str
    writes: bool
    cancelled: threading.Event = field(default_factory=threading.Event)
    share: float | None = None


class _Runner(QObject):
    ended = Signal(object, object, object)

    @Slot(object)
    def run(self, job: _Job) -> None:
        def progress(share: float) -> None:
            if job.cancelled.is_set():
                raise _CancelledError
            job.share = share or None

        result = problem = None
        try:
            progress(0)
            with protecting():
                result = job.work(progress)
        except _CancelledError:
            pass
        except Exception as error:
            problem = explain(error)
        self.ended.emit(job, result, problem)


class Lane(QObject):
    """Runs jobs one after another off the GUI thread, and calls back on it."""

    failed = Signal(str)
    cancelled = Signal()
    _submitted = Signal(object)

    def __init__(self, parent: QObject, *, cancellable: bool = True) -> None:
        super().__init__(parent)
        self.cancellable, self._jobs = cancellable, list[_Job]()
        self._thread, self._runner = QThread(self), _Runner()
        self._runner.moveToThread(self._thread)
        self._submitted.connect(self._runner.run)
        self._runner.ended.connect(self._ended)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs)

    def activity(self) -> tuple[str, float | None] | None:
        """Return the running job's title and progress, if it has a title."""
        job = next((job for job in self._jobs if not job.cancelled.is_set()), None)
        return (job.title, job.share) if job and job.title else None

    def unwritten(self) -> list[str]:
        """Return the titles of the jobs that have yet to write their files."""
        return [job.title for job in self._jobs if job.writes and not job.cancelled.is_set()]

    def submit(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], object] = lambda _: None,
        title: str = "",
        failed: Callable[[str], object] | None = None,
        *,
        writes: bool = False,
    ) -> None:
        """Queue a job. Without `failed`, its error goes out through the lane's signal.

        The window asks before it drops one that `writes` a file.
        """
        self._jobs.append(_Job(work, done, failed, title, writes))
        self._submitted.emit(self._jobs[-1])

    def follow(self, work: Callable[[Progress], Any], done: Callable[[Any], object]) -> None:
        """Queue a job in place of any that waits. The running one finishes, so a drag shows."""
        for job in self._jobs[1:]:
            job.cancelled.set()
        self.submit(work, done)

    def cancel(self) -> None:
        for job in self._jobs:
            job.cancelled.set()

    @Slot(object, object, object)
    def _ended(self, job: _Job, result: Any, problem: str | None) -> None:
        self._jobs.remove(job)
        if job.cancelled.is_set():
            return
        if problem is None:
            job.done(result)
        else:
            (job.failed or self.failed.emit)(problem)

    def close(self) -> None:
        """Cancel what may be cancelled, let the rest finish, and join the thread."""
        if self.cancellable:
            self.cancel()
        self.submit(lambda _: self._thread.quit())
        self._thread.wait()
        self.cancel()


class _Poller(QObject):
    failed = Signal(str)

    def __init__(self, poll: Callable[[], object], every_s: float) -> None:
        super().__init__()
        self._poll, self._every_s, self.stopping = poll, every_s, threading.Event()

    @Slot()
    def run(self) -> None:
        try:
            while not self.stopping.wait(self._every_s):
                self._poll()
        except Exception as error:
            self.failed.emit(explain(error))
        QThread.currentThread().quit()


class LiveWorker(QObject):
    """Calls `poll` over and over on its own thread, until stopped or until that raises."""

    failed = Signal(str)

    def __init__(self, parent: QObject, poll: Callable[[], object], every_s: float) -> None:
        super().__init__(parent)
        self._thread, self._poller = QThread(self), _Poller(poll, every_s)
        self._poller.moveToThread(self._thread)
        self._thread.started.connect(self._poller.run)
        self._poller.failed.connect(self.failed)
        self._thread.start()

    def stop(self) -> None:
        self._poller.stopping.set()

    @property
    def has_ended(self) -> bool:
        return self._thread.isFinished()

    def join(self) -> None:
        self.stop()
        self._thread.wait()
