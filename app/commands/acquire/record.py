"""`isofield record`"""

import os
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from isofield.app.arguments.common import Parser, positive
from isofield.app.commands.acquire.setups import chosen_setup, setup_options
from isofield.app.commands.console import say, show
from isofield.app.commands.files.info import described_with_lines
from isofield.devices.acquisition import Acquisition, State
from isofield.devices.guide import DWELL_S, GridGuide
from isofield.devices.recorder import Recorder, RecordingPlan
from isofield.devices.setup import Setup
from isofield.figures.live.status import status_figures
from isofield.figures.text import clock, lasting
from isofield.processing.cardiac.positions import Grid
from isofield.processing.errors import IsofieldError
from isofield.recordings.edits.pregnancy import Pregnancy
from isofield.recordings.library.library import Library
from isofield.recordings.native.journal import check_free
from isofield.recordings.native.recovery import Saved, finish, interrupted_recordings
from isofield.workflows.files.cleaning import AUTO
from isofield.workflows.live.cleaner import LiveCleaner
from isofield.workflows.live.monitor import LiveMonitor

_QUALITY_EVERY_S = 5.0
"""Often enough to act on, without flooding a log."""


def add_arguments(parser: Parser) -> None:
    parser.add_argument("output", nargs="?", type=Path, metavar="OUT.h5")
    setup_options(parser)
    parser.add_argument("--seconds", type=positive, metavar="S", help="default: until stopped")
    parser.add_argument("--session", metavar="ID", help="file the scan in a session, not as OUT.h5")
    parser.add_argument("--empty-room", action="store_true", help="mark it as a scan of the room")
    parser.add_argument(
        "--grid", metavar="6x6@40", help="be guided over a grid, --seconds at each place"
    )
    parser.add_argument("--fetal", action="store_true", help="mark it as a fetal scan")
    parser.add_argument("--gestation-weeks", type=float, metavar="WEEKS", help="implies --fetal")
    parser.add_argument("--quality", action="store_true", help="print the verdict every 5 s")


def run(arguments: Namespace) -> int:
    setup, output = chosen_setup(arguments), arguments.output
    if (output is None) == (arguments.session is None):
        raise IsofieldError("give either OUT.h5 or --session ID")
    metadata: dict[str, Any] = {}
    if arguments.session:
        output, metadata = Library().new_scan(arguments.session, arguments.empty_room)
    metadata |= {"empty_room": True} if arguments.empty_room else {}
    if arguments.fetal or arguments.gestation_weeks is not None:
        if arguments.grid or arguments.empty_room:
            raise IsofieldError("a fetal scan has one position, and is no empty room")
        metadata["pregnancy"] = asdict(Pregnancy(arguments.gestation_weeks))
    seconds, walk = arguments.seconds, None
    if arguments.grid:
        walk, seconds = (Grid.parse(arguments.grid), seconds or DWELL_S), None
        metadata["grid"] = str(walk[0])
    plan = RecordingPlan(output, seconds, arguments.overwrite, metadata)
    saved, warnings, problem = record(setup, plan, quality=arguments.quality, walk=walk)
    if problem:
        seconds = saved.header.samples / saved.header.layout.sampling_rate_hz
        raise IsofieldError(f"{saved.path}: saved, but it stopped after {seconds:.1f} s: {problem}")
    return show(*described_with_lines(saved.path, saved.header, warnings), arguments)


def record(
    setup: Setup,
    plan: RecordingPlan,
    *,
    quality: bool = False,
    walk: tuple[Grid, float] | None = None,
) -> tuple[Saved, list[str], str]:
    """Record until the time is up, the stream ends or the user interrupts.

    `walk` is a grid to be guided over, and the seconds at each position.
    Returns the file, warnings, and what stopped the recording early if something did.
    """
    acquisition = setup.acquisition()
    check_free(plan.output, plan.overwrite)
    acquisition.record(plan)
    with _stop_on_signals(acquisition):
        acquisition.start()
        try:
            _Commentary(acquisition, plan, quality, walk and GridGuide(acquisition, *walk)).follow()
        finally:
            acquisition.stop()
            acquisition.join()
        if acquisition.stopped.empty():
            raise IsofieldError(
                acquisition.message or f"{plan.output}: stopped before any sample came"
            )
        recorder = acquisition.stopped.get()
        if not isinstance(recorder, Recorder):
            raise recorder
        saved = finish(recorder.journal)
    warnings = list(acquisition.device.warnings)
    if saved.header.gaps:
        warnings.append(f"samples were lost; gaps marked: {len(saved.header.gaps)}")
    return saved, warnings, recorder.problem


@contextmanager
def _stop_on_signals(acquisition: Acquisition) -> Iterator[None]:
    """Make Ctrl-C, `kill` and a closed terminal stop the recording, and spare its conversion."""
    numbers = []
    if threading.current_thread() is threading.main_thread():
        numbers = [signal.SIGINT, signal.SIGTERM]
        # Under nohup a closed terminal is meant to change nothing.
        if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
            numbers.append(signal.SIGHUP)
    before = [signal.signal(number, lambda *_: acquisition.stop()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


class _Commentary:
    """Tells the user how the recording goes, and takes typed lines as markers."""

    def __init__(
        self, acquisition: Acquisition, plan: RecordingPlan, quality: bool, guide: GridGuide | None
    ) -> None:
        self._guide, self._told_step, self._ready = guide, (-1, False), threading.Event()
        self._acquisition, self._plan, self._wants_quality = acquisition, plan, quality
        self._announced, self._news, self._told_at = False, "", time.monotonic()
        self._warned: set[str] = set()
        self._live: LiveMonitor | None = None

    def follow(self) -> None:
        acquisition, over = self._acquisition, False
        while not over:
            time.sleep(0.01)
            over = not acquisition.is_alive() or not acquisition.stopped.empty()
            with suppress(OSError):  # a terminal that has gone must not end the recording
                if not self._announced and acquisition.samples and acquisition.has_recorded:
                    self._announce()
                if self._guide and self._announced and not over:
                    self._lead(self._guide)
                if not over:
                    self._report()

    def _lead(self, guide: GridGuide) -> None:
        header = self._acquisition.header
        simulated = header is not None and header.is_simulated
        guide.advance()
        if (step := (guide.index, guide.is_holding)) != self._told_step:
            self._told_step, waits = step, not (guide.is_holding or guide.is_done or simulated)
            self._ready.clear()
            say(f"{guide.instruction} Then press Enter." if waits else guide.instruction)
        elif guide.is_done:
            self._acquisition.stop()
        elif self._ready.is_set() or simulated:
            guide.arrive()

    def _announce(self) -> None:
        self._announced, acquisition = True, self._acquisition
        say(f"Recording to {self._plan.output}")
        typing = sys.stdin is not None and sys.stdin.isatty() and _is_in_foreground()
        if (recorder := acquisition.recorder) is not None:
            takes_markers = typing and not self._guide
            markers = " A line that you type becomes a marker." if takes_markers else ""
            say(f"The disk lasts {lasting(recorder.remaining_s)}. Ctrl-C stops.{markers}")
            if (self._plan.seconds or 0) > recorder.remaining_s:
                say("warning: the disk cannot hold all of this scan, so it will stop early")
        if acquisition.device.caution:
            say(f"note: {acquisition.device.caution}")
        for output in interrupted_recordings():
            say(f"note: an earlier recording was interrupted; run `isofield recover {output}`")
        if typing or (self._guide and sys.stdin is not None):
            if typing and sys.platform != "win32":  # the job may be sent to the background later
                signal.signal(signal.SIGTTIN, signal.SIG_IGN)
            threading.Thread(target=self._read_markers, daemon=True).start()

    def _read_markers(self) -> None:
        with (
            suppress(OSError, ValueError),
            open(sys.stdin.fileno(), "rb", 0, closefd=False) as keyboard,
        ):
            for line in keyboard:
                if self._guide:
                    self._ready.set()
                else:
                    self._acquisition.mark(line.decode(errors="replace").strip() or "Marker")

    def _report(self) -> None:
        acquisition = self._acquisition
        news = acquisition.device.activity
        if not news and acquisition.state in (State.STALLED, State.RECONNECTING):
            news = f"{acquisition.state.value}: {acquisition.message}"
        if news != self._news and (news or self._announced):
            say(news or "Samples are coming again")
        self._news = news
        for warning in acquisition.device.warnings if self._announced else ():
            if warning not in self._warned:  # while something can still be done about it
                self._warned.add(warning)
                say(f"warning: {warning}")
        try:
            if self._wants_quality:
                self._report_quality()
        except Exception as error:  # no fault of the display may end the recording
            self._wants_quality = False
            cause = f"{type(error).__name__}: {error}"
            say(f"warning: the quality display has stopped ({cause}); the recording goes on")

    def _report_quality(self) -> None:
        acquisition = self._acquisition
        if not (acquisition.header and (recorder := acquisition.recorder)):
            return
        if self._live is None:
            folder = self._plan.output.parent if self._plan.metadata.get("session") else None
            cleaner = LiveCleaner(acquisition.header, acquisition.ring, AUTO, lambda: folder)
            self._live = LiveMonitor(cleaner, acquisition.header.layout)
            self._live.restart(bool(self._plan.metadata.get("empty_room")))
            cleaner.place(on_abdomen="pregnancy" in self._plan.metadata)
        self._live.poll()
        if time.monotonic() - self._told_at > _QUALITY_EVERY_S:
            self._told_at, status = time.monotonic(), self._live.status
            figures = "".join(f"{name} {value}  " for name, value in status_figures(status).items())
            say(f"{clock(recorder.seconds)}  {figures}{status.verdict.text}")


def _is_in_foreground() -> bool:
    """A background job that reads its terminal is stopped by the system, and would lose samples."""
    return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
