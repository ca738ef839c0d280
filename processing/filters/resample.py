"""The `resample` step."""

from dataclasses import dataclass

from isofield.processing.errors import IsofieldError
from isofield.processing.filters.bandpass import Bandpass, BandpassSettings
from isofield.processing.steps.step import Step
from isofield.processing.types import Array

_PASSED = 0.44
"""The low-pass's edge as a share of the new rate. Its stop band then starts at half that rate."""
_USUAL_HZ = 250.0
_RATES_HZ = (10.0, 100_000.0)


@dataclass(frozen=True)
class ResampleSettings:
    hz: float = _USUAL_HZ


class Resample(Step):
    """Changes the sampling rate to `hz`.

    Within a pipeline it is the low-pass that prevents aliasing, so samples keep their numbers.
    What leaves the pipeline as a recording or an average is then taken at the new instants.
    """

    name = "resample"
    Settings = ResampleSettings
    _low_pass: Step | None = None

    def prepare(self) -> None:
        if not _RATES_HZ[0] <= (hz := self.settings.hz) <= _RATES_HZ[1]:
            raise IsofieldError(
                f"hz is {hz:g}, but must be from {_RATES_HZ[0]:g} to {_RATES_HZ[1]:g}"
            )
        self.new_rate_hz = hz
        if hz < self.layout.sampling_rate_hz:
            band = BandpassSettings(high=_PASSED * hz)
            self._low_pass = Bandpass(band, self.layout, self.files)
            self._low_pass.is_listed = False
            self.output = self._low_pass.output

    def members(self) -> list[Step]:
        return [self] if self._low_pass is None else [self._low_pass, self]

    def process(self, block: Array) -> Array:
        return block
