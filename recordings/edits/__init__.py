"""What a user changes about a recording after it is made, and where that is kept.

An Isofield file holds its own edits. A file of any other format is never written to: its edits
are in a small file beside it.
"""

from isofield.recordings.edits.changes import Change
from isofield.recordings.edits.model import Edits
from isofield.recordings.edits.saving import StoredEdits, save_changes, with_stored_edits

__all__ = ["Change", "Edits", "StoredEdits", "save_changes", "with_stored_edits"]
