"""The Review workspace, and the files that it opens and saves."""
