"""What sensors read of coils."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from isofield.processing.sensors.coils import Sensor
from isofield.processing.types import Array


@dataclass(frozen=True, eq=False)
class Readings:
    """What sensor `channels[i]` read, in tesla for one A·m², of coil `sources[i]`.

    The coils are the `external` ones, whose poses are known, or else each sensor's own.
    """

    sources: Array
    channels: Array
    fields: Array
    external: Sequence[Sensor] = ()

    def only(self, kept: Array) -> "Readings":
        return replace(
            self, sources=self.sources[kept], channels=self.channels[kept], fields=self.fields[kept]
        )
