"""Everything on disk. Only the names in `__all__` are public; the modules are private."""

from isofield.recordings.formats import open_recording
from isofield.recordings.recording import Recording

__all__ = ["Recording", "open_recording"]
