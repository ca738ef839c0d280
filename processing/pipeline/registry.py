"""The steps by name. A new step is one new file and one line here."""

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.bandpass import Bandpass
from isofield.processing.filters.derivative import Derivative
from isofield.processing.filters.notch import Notch
from isofield.processing.noise.auto import Auto
from isofield.processing.noise.hfc import Hfc
from isofield.processing.noise.ssp import Ssp
from isofield.processing.pipeline.spec import StepSpec, make_settings
from isofield.processing.pipeline.step import LoadRecording, Step
from isofield.processing.sensors.layout import Layout

STEPS: dict[str, type[Step]] = {
    step.name: step
    for step in (
        Auto,
        Bandpass,
        Notch,
        Derivative,
        Hfc,
        Ssp,
    )
}


def make_step(spec: StepSpec, layout: Layout, load: LoadRecording) -> Step:
    kind = STEPS.get(spec.name)
    if kind is None:
        raise IsofieldError(f"no step is called '{spec.name}'; the steps are {', '.join(STEPS)}")
    try:
        return kind(make_settings(kind.Settings, spec.parameters), layout, load)
    except IsofieldError as error:
        raise IsofieldError(f"step {spec.name}: {error}") from None
