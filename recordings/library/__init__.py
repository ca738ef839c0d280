"""The user's sessions on disk. The files are the truth, and the index only makes them fast."""
