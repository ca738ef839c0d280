"""The running average, the channels' quality and the verdict of a live stream. Free of Qt."""

import math
import time
from dataclasses import dataclass, field

from isofield.app.results.cardiac.views import beat_view
from isofield.app.results.evoked import FitOptions, prepare
from isofield.app.results.live.cleaner import HISTORY_S, Continuous, LiveCleaner, Run, blank
from isofield.app.results.views import (
    NO_GEOMETRY,
    InstantView,
    ResponseView,
    describe_instant,
    evoked_view,
)
from isofield.figures.text import quantity
from isofield.processing.cardiac.analysis import CardiacAnalysis, analyse_beats, localiser_for
from isofield.processing.cardiac.beats.tracker import BeatTracker
from isofield.processing.evoked import EventAverager, TriggerReader, trigger_row
from isofield.processing.quality import Quality, Verdict, assess, cardiac_verdict, plain_verdict
from isofield.processing.sensors.layout import MEASURING, Layout

_QUALITY_EVERY_S = 1.0
_QUALITY_OVER_S = 2.0
_LASTING_CHECKS = 4


@dataclass(frozen=True, eq=False)
class Status:
    """`figures` are the few numbers shown beside the verdict."""

    verdict: Verdict
    quality: Quality | None = None
    response: ResponseView | None = None
    instant: InstantView | None = None
    figures: dict[str, str] = field(default_factory=dict)


class _Averages:
    """The beats or the trials of one run since the last restart."""

    def __init__(self, run: Run) -> None:
        self.run, layout = run, run.layout
        self._stream = Continuous(run.ring, round(3 * layout.sampling_rate_hz))
        self.seconds, self.trials = 0.0, 0
        self.analysis: CardiacAnalysis | None = None
        self.response: ResponseView | None = None
        self.instant: InstantView | None = None
        self._tracker: BeatTracker | None = None
        self._events: EventAverager | None = None
        if layout.body == "chest":
            # Looking for beats takes time in proportion to the channels.
            self._tracker = BeatTracker(layout, 16.0, 1.0 + len(layout.channels) // 150)
            self._localiser = localiser_for(layout)
        elif (row := trigger_row(layout)) is not None:
            self._events, self._trigger = EventAverager(layout), (row, TriggerReader())

    def poll(self) -> bool:
        layout, sink, changed = self.run.layout, self._tracker or self._events, False
        for piece in self._stream.take():
            for block in (
                blank(len(layout.channels), piece) if isinstance(piece, int) else [piece.T]
            ):
                self.seconds += block.shape[1] / layout.sampling_rate_hz
                if self._events is not None:
                    self._events.expect(self._trigger[1].feed(block[self._trigger[0]]))
                changed |= sink is not None and sink.feed(block)
        if changed and self._tracker is not None:
            self.analysis = analyse_beats(self._tracker.beats(), layout, self._localiser)
            self.response = beat_view(self.analysis, self._localiser)
            if self.response is not None:
                r = self.analysis.peaks["r"].instant
                self.instant = describe_instant(r, self.response.localiser, self.response.no_map)
        elif changed and self._events is not None:
            self._show_evoked(self._events, layout)
        return changed

    def _show_evoked(self, events: EventAverager, layout: Layout) -> None:
        responses = events.responses()
        self.trials, first = min(response.count for response in responses), responses[0]
        # Each view builds a new source model, so a long run renews it ever more rarely.
        if first.count & (first.count - 1) == 0 or first.count % 10 == 0:
            placed = len(layout.pick(MEASURING, placed=True))
            self.response = evoked_view(
                first, layout, prepare(first, layout, FitOptions()) if placed else None
            )
            self.instant = self.response.at(self.response.start_s)


class LiveMonitor:
    """Call `poll` from one thread. Any thread may read `status` and call `restart`."""

    def __init__(self, cleaner: LiveCleaner, raw_layout: Layout) -> None:
        self._cleaner, self._raw_layout = cleaner, raw_layout
        self._averages: _Averages | None = None
        self._quality: Quality | None = None
        self._checked, self._restart, self._empty_room = 0.0, False, False
        self._learnt_with: set[int] | None = None
        self._differing, self._relearn_at = 0, math.inf
        self.status = Status(Verdict("wait", "Waiting for samples."))

    def restart(self, empty_room: bool = False) -> None:
        """Count and average afresh, as when a recording starts."""
        self._restart, self._empty_room = True, empty_room

    def relearn_soon(self) -> None:
        """Fit the cleaning again once the last seconds hold only the changed surroundings."""
        self._relearn_at = time.monotonic() + HISTORY_S

    def poll(self) -> None:
        if time.monotonic() > self._relearn_at:
            self._relearn_at = math.inf
            self._cleaner.choose(self._cleaner.specs)
        run = self._cleaner.run
        changed = self._restart or self._averages is None or self._averages.run is not run
        if changed:
            if self._restart:
                run.ring.take()
            self._restart, self._averages = False, _Averages(run)
        assert self._averages is not None
        changed |= self._averages.poll()
        if time.monotonic() - self._checked > _QUALITY_EVERY_S:
            self._checked, changed = time.monotonic(), True
            self._quality = (
                assess(self._cleaner.recent(_QUALITY_OVER_S), self._raw_layout) or self._quality
            )
            self._relearn_if_channels_changed(run)
        if changed:
            self.status = self._judge(self._averages)

    def _relearn_if_channels_changed(self, run: Run) -> None:
        """A channel that fails in mid-scan would bend every map until `auto` leaves it out."""
        if self._quality is None or run.pipeline is None:
            return
        faulty = set(self._quality.unusable)
        unheeded = {row for row in faulty if not run.layout.channels[row].bad}
        mended = {
            row
            for row, state in self._quality.states.items()
            if state == "good" and run.layout.channels[row].bad
        }
        self._differing = self._differing + 1 if unheeded or mended else 0
        automatic = any(spec.name == "auto" for spec in self._cleaner.specs)
        if self._differing >= _LASTING_CHECKS and automatic and faulty != self._learnt_with:
            self._learnt_with, self._differing = faulty, 0
            self._cleaner.choose(self._cleaner.specs)

    def _judge(self, averages: _Averages) -> Status:
        quality, analysis = self._quality, averages.analysis
        if self._empty_room:
            return Status(
                plain_verdict(quality), quality, instant=InstantView(None, [], "Empty room")
            )
        if averages.run.layout.body == "head":
            verdict = plain_verdict(quality, averages.trials)
            figures = {"Trials": str(averages.trials)}
        else:
            verdict = cardiac_verdict(quality, analysis, averages.seconds)
            figures = {
                "Heart rate": quantity(analysis and analysis.heart_rate_bpm, "/min"),
                "Good beats": str(analysis.average.count if analysis and analysis.average else 0),
                "Signal/noise": quantity(
                    analysis.snr if analysis and analysis.magnetic_beat else None
                ),
            }
        instant = averages.instant
        if not len(averages.run.layout.pick(MEASURING, placed=True)):
            instant = InstantView(None, [], NO_GEOMETRY)
        return Status(verdict, quality, averages.response, instant, figures)
