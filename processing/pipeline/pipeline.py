"""The one pipeline that the live view, the review view and the command line all run."""

import copy
import math
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.registry import STEPS, make_step
from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.poses import Pose
from isofield.processing.steps.gaps import GapRunner, longest_span
from isofield.processing.steps.operators import Spans, in_turn, throughout
from isofield.processing.steps.spec import StepSpec
from isofield.processing.steps.step import Files, Mark, SpatialStep, Step, run_whole
from isofield.processing.types import Array

_LIVE_OPERATORS = 16
"""A live stream has no end, so only the operators under the running average are kept."""


class Pipeline:
    """Steps such as "bandpass low=1 high=40", run block by block on data with this layout.

    Call `fit` first if `learning_s` is not zero. Then the output does not depend on the block
    size, and its sample i belongs to sample i of the input. NaN marks missing samples.

    With `live`, each step takes its causal form, which is at most 0.1 s late. Those forms shift
    phase and remove less, so they are for watching, not for measuring.
    """

    def __init__(
        self, steps: Iterable[str | StepSpec], layout: Layout, *, live: bool = False
    ) -> None:
        self.specs = [StepSpec.parse(step) if isinstance(step, str) else step for step in steps]
        self._input, self._live = layout, live
        self._files = (Files.reader or Files)(layout.sampling_rate_hz)
        self._checked_steps: list[Step] = []
        self._build(None)
        self._checked_steps = [] if self._fitted else self._steps

    @property
    def layout(self) -> Layout:
        """The layout of the output: its units, bad channels and spatial operator."""
        return self._steps[-1].output if self._steps else self._input

    @property
    def learning_s(self) -> float:
        """The seconds of data that `fit` still needs."""
        return 0.0 if self._fitted else max(step.learning_s for step in self._steps)

    @property
    def latency_s(self) -> float:
        """The seconds by which the output lags behind the input."""
        return sum(form.latency_s for form in self._forms())

    @property
    def steps(self) -> list[str]:
        """The steps that run, with `auto` and defaults spelled out."""
        return [str(_spec_of(member)) for member in self.members if member.is_listed]

    @property
    def notes(self) -> list[str]:
        """What the steps chose, and why."""
        return [line for step in self._steps for line in step.note.splitlines()]

    def fit(self, sample: Array, opening: Array | None = None) -> None:
        """Let the steps learn from [channels, samples], and start afresh.

        Where `sample` is not the stream's start, `opening` is: it holds a subject's first pose.
        """
        span = longest_span(self._checked(sample), self._input)
        if not span.shape[1]:
            raise IsofieldError("there is no sample to learn from: all of them are missing")
        if opening is not None:
            opening = longest_span(self._checked(opening), self._input)
        self._build(span, opening)

    def process(self, block: Array) -> Array:
        """Return as much output as this [channels, samples] block completes."""
        self._check_fitted()
        if self._live:
            self._runner.forget_operators(_LIVE_OPERATORS)
        return self._runner.process(self._checked(block))

    def flush(self) -> Array:
        """Return the rest of the output. The next block starts a new stream."""
        return self._runner.flush()

    def finish(self, block: Array) -> Array:
        """Return what `process` and then `flush` would, as one array. It suits a whole array."""
        self._check_fitted()
        return self._runner.finish(self._checked(block))

    def _check_fitted(self) -> None:
        if not self._fitted:
            raise IsofieldError("this pipeline must learn first: call fit() with some data")

    def fork(self, *, remask: bool = True, live: bool | None = None) -> "Pipeline":
        """Return a pipeline with the same fitted steps, for another stream or thread.

        Without `remask`, gaps short enough to be bridged stay filled. `live` chooses the other
        form of the steps.
        """
        twin = copy.copy(self)
        twin._live = self._live if live is None else live  # noqa: SLF001
        twin._start(remask)  # noqa: SLF001 - a copy of this very object
        return twin

    def split(self) -> tuple["Pipeline", "Pipeline"]:
        """Return the steps up to the last that follows the subject's pose, and those after it."""
        count = max((n for n, step in enumerate(self._steps, 1) if step.opening_s), default=0)
        head, tail = copy.copy(self), copy.copy(self)
        vars(head).update(_steps=self._steps[:count])
        vars(tail).update(_steps=self._steps[count:], _input=head.layout)
        return head.fork(), tail.fork()

    @property
    def period(self) -> int:
        """The samples after which all the steps' windows begin together again."""
        return math.lcm(*(form.period for form in self._forms()))

    @property
    def history_s(self) -> float:
        """How far back the input can have a say in the output, unless the pipeline `remembers`."""
        return sum(max(member.history_s, member.latency_s) for member in self.members)

    @property
    def is_empty(self) -> bool:
        """Whether the samples pass untouched."""
        return not self.members

    @property
    def opening_s(self) -> float:
        """The seconds of the stream's start that `fit` can use."""
        return max((step.opening_s for step in self._steps), default=0.0)

    @property
    def found_placement(self) -> Array | None:
        """Where a step has measured the array to be on the body, if one has."""
        placement = self.layout.placement
        return None if placement is self._input.placement else placement

    @property
    def remembers(self) -> bool:
        """Whether a part of a recording is cleaned exactly only after all that comes before it."""
        return any(member.remembers for member in self.members)

    @property
    def own_operator(self) -> Array | None:
        """What the steps as fitted do to a field's pattern, without what the input has had."""
        spans = in_turn(*(throughout(member.operator) for member in self.members))
        return spans[0].matrix if spans else None

    @property
    def output_rate_hz(self) -> float:
        """The rate of a recording or an average that is made from the output."""
        rates = [step.new_rate_hz for step in self._steps if step.new_rate_hz]
        return rates[-1] if rates else self._input.sampling_rate_hz

    def step_named(self, name: str) -> Step | None:
        """Return the last step of this name, to look at what it has learnt."""
        return next((step for step in reversed(self._steps) if step.name == name), None)

    def operators(self) -> Spans:
        """Return what took the place of `own_operator` in this stream, if it ever changed."""
        return self._runner.operators()

    def start_at(self, sample: int) -> None:
        """Number the next sample, before the first block or after `flush`, for what is reported."""
        self._runner.start_at(sample)

    def take_marks(self) -> list[Mark]:
        """Return the repairs and warnings so far, in samples of this stream, and forget them."""
        return self._runner.take_marks()

    def spoilt(self) -> list[tuple[int, int]]:
        """Return the samples of the marks not yet taken that no average may use."""
        return [(a, b) for a, b, text in self._runner.marks_so_far() if text.startswith("Bad")]

    def take_poses(self) -> list[Pose]:
        """Return the subject's poses so far, if a step follows them, and forget them."""
        poses = self._runner.poses.copy()
        self._runner.poses.clear()
        return poses

    def _checked(self, block: Array) -> Array:
        block = np.asarray(block, float)
        if block.ndim != 2 or len(block) != len(self._input.channels):
            expected = f"[{len(self._input.channels)} channels, samples]"
            raise IsofieldError(f"expected a block of {expected}, found {list(block.shape)}")
        return block

    def _build(self, sample: Array | None, opening: Array | None = None) -> None:
        steps: list[Step] = []
        pending: list[Step] = []
        # Steps that were made only to be checked can be fitted, if their layout stays the same.
        checked, self._checked_steps = self._checked_steps, []
        for index, spec in enumerate(
            _with_fault_finding(_with_calibration(self.specs, self._input))
        ):
            layout = steps[-1].output if steps else self._input
            reusable = checked and checked[index].layout is layout
            step = checked[index] if reusable else make_step(spec, layout, self._files)
            if step.learning_s and sample is not None:
                if step.opening_s and opening is not None:
                    step.opening = run_whole([m for s in steps for m in s.members()], opening)
                sample, pending = run_whole(pending, sample), []
                try:
                    step.fit(sample)
                except IsofieldError as error:
                    raise IsofieldError(f"step {spec.name}: {error}") from None
            steps.append(step)
            pending += step.members()
        self._steps = steps
        self._fitted = sample is not None or not any(step.learning_s for step in steps)
        self._start(remask=True)

    @property
    def members(self) -> list[Step]:
        """The fitted steps that do the work, in order."""
        return [member for step in self._steps for member in step.members()]

    def _forms(self) -> list[Step]:
        return [member.causal() if self._live else member for member in self.members]

    def _start(self, remask: bool) -> None:
        # Only copies ever carry a stream's state, so that `fork` can start from clean steps.
        stages: list[Step] = []
        for member in map(copy.copy, self._forms() if self._fitted else []):
            if isinstance(member, SpatialStep) and stages and isinstance(stages[-1], SpatialStep):
                _fuse(stages[-1], member)
            else:
                stages.append(member)
        rebuilt = [row for row, channel in enumerate(self.layout.channels) if channel.rebuilt]
        needed = self._input.with_bad([i for i, c in enumerate(self.layout.channels) if c.bad])
        self._runner = GapRunner(stages, needed, remask, rebuilt)


def _fuse(first: SpatialStep, second: SpatialStep) -> None:
    """Make a step do the work of the next one too."""
    first.matrix, first.factors = second.matrix @ first.matrix, None
    if second.operator is not None:
        before = first.operator
        first.operator = second.operator if before is None else second.operator @ before


def _with_calibration(specs: list[StepSpec], layout: Layout) -> list[StepSpec]:
    """Put first the step that removes the offsets and delays which the layout still carries."""
    named = any(spec.name == "calibration" and spec.enabled for spec in specs)
    pending = layout.calibration is not None and layout.calibration.is_pending
    return [StepSpec("calibration"), *specs] if pending and not named else specs


def _with_fault_finding(specs: list[StepSpec]) -> list[StepSpec]:
    """Return the enabled steps, with `bad-channels` ahead of the first that would spread one."""
    enabled = [spec for spec in specs if spec.enabled]
    for index, spec in enumerate(enabled):
        if spec.name in ("auto", "bad-channels"):
            break
        if spec.name in STEPS and STEPS[spec.name].spreads_faults:
            return [*enabled[:index], StepSpec("bad-channels"), *enabled[index:]]
    return enabled


def _spec_of(step: Step) -> StepSpec:
    defaults = asdict(step.Settings())
    return StepSpec(step.name, {k: v for k, v in asdict(step.settings).items() if v != defaults[k]})
