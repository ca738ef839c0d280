"""`isofield record`"""

import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from isofield.app.commands.console import import_options, say, show
from isofield.app.commands.info import describe
from isofield.app.results.text import clock, lasting
from isofield.devices.acquisition import Acquisition, State
from isofield.devices.recorder import Recorder, RecordingPlan
from isofield.devices.setup import Setup
from isofield.processing.errors import IsofieldError
from isofield.recordings.native.journal import check_free
from isofield.recordings.native.recovery import Saved, finish


def run(arguments: Namespace) -> int:
    setup = Setup.from_spec(arguments.device, import_options(arguments))
    plan = RecordingPlan(arguments.output, arguments.seconds, arguments.overwrite)
    saved, warnings, problem = record(setup, plan)
    if problem:
        seconds = saved.header.samples / saved.header.layout.sampling_rate_hz
        raise IsofieldError(f"{saved.path}: saved, but it stopped after {seconds:.1f} s: {problem}")
    return show(*describe(saved.path, saved.header, warnings), arguments)


def record(setup: Setup, plan: RecordingPlan) -> tuple[Saved, list[str], str]:
    """Record until the time is up, the stream ends or the user interrupts.

    Returns the file, warnings, and what stopped the recording early if something did.
    """
    check_free(plan.output, plan.overwrite)
    acquisition = setup.acquisition()
    if acquisition.device.caution:
        say(f"note: {acquisition.device.caution}")
    acquisition.record(plan)
    with _stop_on_signals(acquisition):
        acquisition.start()
        try:
            _watch(acquisition, plan)
        finally:
            acquisition.stop()
            acquisition.join()
        failure = acquisition.message if acquisition.state is State.FAILED else ""
        if acquisition.stopped.empty():
            raise IsofieldError(failure or f"{plan.output}: stopped before any sample came")
        recorder = acquisition.stopped.get()
        if not isinstance(recorder, Recorder):
            raise recorder
        saved = finish(recorder.journal)
    warnings = list(acquisition.device.warnings)
    if saved.header.gaps:
        warnings.append(f"samples were lost in {len(saved.header.gaps)} places, marked as gaps")
    return saved, warnings, recorder.problem or failure


@contextmanager
def _stop_on_signals(acquisition: Acquisition) -> Iterator[None]:
    """Make Ctrl-C, `kill` and a closed terminal stop the recording, and spare its conversion."""
    names = (
        ("SIGINT", "SIGTERM", "SIGHUP")
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup a closed terminal is meant to change nothing.
    numbers = [
        n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN
    ]
    before = [signal.signal(number, lambda *_: acquisition.stop()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _watch(acquisition: Acquisition, plan: RecordingPlan) -> None:
    announced, told, live = False, "", sys.stderr.isatty()
    while True:
        over = not acquisition.is_alive() or not acquisition.stopped.empty()
        recorder = acquisition.recorder
        if not announced and acquisition.samples and (recorder or acquisition.has_recorded):
            announced = True
            room = f"; the disk lasts {lasting(recorder.remaining_s)}" if recorder else ""
            say(f"Recording to {plan.output} (Ctrl-C stops{room})")
        if over:
            break
        trouble = acquisition.state in (State.STALLED, State.RECONNECTING)
        news = acquisition.device.activity or (
            f"{acquisition.state.value}: {acquisition.message}" if trouble else ""
        )
        if news != told:
            say(("\r" if live else "") + (news or "Samples are coming"))
            told = news
        if live and recorder and announced and not news:
            status = f"{clock(recorder.seconds)} recorded, disk for {lasting(recorder.remaining_s)}"
            print(f"\r{status}  ", end="", file=sys.stderr, flush=True)
        time.sleep(0.01)
    if live and announced:
        say("")
