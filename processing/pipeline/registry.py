"""The steps by name. A new step is one new file and one line here."""

from isofield.processing.calibration.applying import Calibrate
from isofield.processing.errors import IsofieldError
from isofield.processing.filters.bandpass import Bandpass
from isofield.processing.filters.derivative import Derivative
from isofield.processing.filters.notch import Notch
from isofield.processing.filters.resample import Resample
from isofield.processing.movement.step import Movement
from isofield.processing.noise.amm.step import Amm
from isofield.processing.noise.auto import Auto
from isofield.processing.noise.components.step import Ica
from isofield.processing.noise.ctf import CtfGradient
from isofield.processing.noise.faults.artifacts import Artifacts
from isofield.processing.noise.faults.bad_channels import BadChannels
from isofield.processing.noise.faults.sensor_noise import SensorNoise
from isofield.processing.noise.gradiometers import SyntheticGradiometers
from isofield.processing.noise.hfc import Hfc
from isofield.processing.noise.interference.step import Interference
from isofield.processing.noise.reference import Reference
from isofield.processing.noise.ssp import Ssp
from isofield.processing.noise.sss.spatial import Sss
from isofield.processing.noise.sss.subsets import Subsets
from isofield.processing.noise.sss.temporal import Tsss
from isofield.processing.sensors.layout import Layout
from isofield.processing.settings import make_settings
from isofield.processing.steps.spec import StepSpec
from isofield.processing.steps.step import Files, Step

STEPS: dict[str, type[Step]] = {
    step.name: step
    for step in (
        Auto,
        Calibrate,
        Movement,
        Bandpass,
        Notch,
        Derivative,
        BadChannels,
        Artifacts,
        Reference,
        SyntheticGradiometers,
        Interference,
        Hfc,
        Ssp,
        Sss,
        Tsss,
        SensorNoise,
        Subsets,
        Amm,
        CtfGradient,
        Ica,
        Resample,
    )
}


def make_step(spec: StepSpec, layout: Layout, files: Files) -> Step:
    kind = STEPS.get(spec.name)
    if kind is None:
        raise IsofieldError(f"no step is called '{spec.name}'; the steps are {', '.join(STEPS)}")
    try:
        return kind(make_settings(kind.Settings, spec.parameters), layout, files)
    except IsofieldError as error:
        raise IsofieldError(f"step {spec.name}: {error}") from None
