"""Everything on disk. Only the names in `__all__` are public; the modules are private."""

from isofield.processing.steps.step import Files
from isofield.recordings.cleaning.files import DiskFiles
from isofield.recordings.formats import open_recording
from isofield.recordings.mne_bridge import from_mne, to_mne
from isofield.recordings.recording import Recording

__all__ = ["Recording", "from_mne", "open_recording", "to_mne"]

# `processing` lies below this package, so it is handed the means to open what a step names.
Files.reader = DiskFiles
