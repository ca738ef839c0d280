"""Arrays in, arrays out. Only the names in `__all__` are public; the modules are private."""

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import Channel, Layout

__all__ = ["Channel", "IsofieldError", "Layout", "Pipeline"]
