"""The map and the dipole of one instant, with the reason wherever either cannot be had."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.array import aperture
from isofield.processing.sensors.layout import Layout
from isofield.processing.sources.brain import Brain
from isofield.processing.sources.dipoles import Dipole, DipoleFitter
from isofield.processing.sources.forward import Conductor, HalfSpace
from isofield.processing.sources.maps import FieldMap, FieldMapper
from isofield.processing.sources.model import SourceModel, default_conductor
from isofield.processing.sources.pairs import Pair, PairFitter
from isofield.processing.types import Array, Progress, no_progress

_LOOSEST_CHEST_FIT = 0.04
_DIPOLAR = 0.8


@dataclass(frozen=True, eq=False)
class Instant:
    """`reason` says why the map or the dipole is missing, and is empty where both are there."""

    map: FieldMap | None
    dipole: Dipole | None
    reason: str = ""


class Localiser:
    """Builds the mapper and the fitter for one layout when they are first needed."""

    def __init__(
        self,
        layout: Layout,
        conductor: Conductor | None = None,
        noise: Array | None = None,
        deconvolve: bool = False,
        quiet: Array | None = None,
    ) -> None:
        self.model = SourceModel(layout, conductor or default_conductor(layout))
        self._noise, self.deconvolves = noise, deconvolve
        self._quiet, self.withheld, self._hides_strength = quiet, "", False
        self._aperture = aperture(self.model.array.positions)

    def withholding(self, reason: str, strength: bool = False) -> "Localiser":
        """Return one that gives nothing if there is a `reason`, and no moments with `strength`."""
        twin = copy.copy(self)
        vars(twin).update(withheld=reason, _hides_strength=strength)
        return twin

    @cached_property
    def _mapper(self) -> FieldMapper | str:
        try:
            return FieldMapper(self.model, self._noise, self.deconvolves)
        except IsofieldError as error:
            return str(error)

    @cached_property
    def _fitter(self) -> DipoleFitter | str:
        try:
            return DipoleFitter(self.model, self._noise, self._quiet)
        except IsofieldError as error:
            return str(error)

    def map(self, field: Array, guide: Dipole | None = None) -> Instant:
        """Return the map alone of [channels]."""
        if self.withheld:
            return Instant(None, None, self.withheld)
        if isinstance(self._mapper, str):
            return Instant(None, None, self._mapper)
        if not np.isfinite(field[self.model.rows]).all():
            return Instant(None, None, "samples are missing here")
        return Instant(self._mapper.map(field, guide), None)

    def fit(self, fields: Array, progress: Progress = no_progress) -> list[Dipole | None]:
        """Return a dipole for each column of [channels, instants], or raise if none can be had."""
        if isinstance(self._fitter, str):
            raise IsofieldError(self._fitter)
        if self.withheld:
            return [None] * fields.shape[1]
        dipoles = self._fitter.fit(fields, progress)
        if self._hides_strength:
            return [dipole and replace(dipole, has_strength=False) for dipole in dipoles]
        return dipoles

    @cached_property
    def brain(self) -> Brain:
        """The same model and noise, for what searches a head."""
        if isinstance(self._fitter, str) or self.withheld:
            raise IsofieldError(self.withheld or str(self._fitter))
        return Brain(self.model, self._fitter.whitener)

    def fit_pairs(self, fields: Array, progress: Progress = no_progress) -> list[Pair | None]:
        """As `fit`, with two dipoles at once."""
        if not any(singles := self.fit(fields)):
            return [None] * len(singles)
        return PairFitter(self.brain).fit(fields, singles, progress)

    def at(self, field: Array) -> Instant:
        """Return the map and the dipole of [channels]."""
        return self.each(field[:, None])[0]

    def each(self, fields: Array, progress: Progress = no_progress) -> list[Instant]:
        """Return the map and the dipole of each column of [channels, instants]."""
        if isinstance(self._fitter, str):
            return [self._mapped(field, None, self._fitter) for field in fields.T]
        return [
            self._mapped(field, dipole, self._doubt(dipole) if dipole else "there is no field here")
            for field, dipole in zip(fields.T, self.fit(fields, progress), strict=True)
        ]

    def _mapped(self, field: Array, dipole: Dipole | None, doubt: str) -> Instant:
        dipole = None if doubt else dipole
        mapped = self.map(field, dipole if dipole and dipole.goodness > _DIPOLAR else None)
        return Instant(mapped.map, dipole, mapped.reason or doubt)

    def _doubt(self, dipole: Dipole) -> str:
        conductor = self.model.conductor
        if not isinstance(conductor, HalfSpace):
            return ""
        distance = np.linalg.norm(self.model.array.positions - dipole.position, axis=1).min()
        if self._aperture < max(0.06, 0.7 * min(distance, 0.12)):
            return (
                f"the array spans only {self._aperture * 1e3:.0f} mm, too small to place a source"
            )
        if dipole.confidence > _LOOSEST_CHEST_FIT:
            return f"the field does not fix a dipole to within {_LOOSEST_CHEST_FIT * 1e3:.0f} mm"
        depth = conductor.surface_z - dipole.position[2]
        if not 1e-4 < depth < conductor.DEPTH - 1e-4:
            return "the best dipole lies outside the chest"
        return ""
