"""The commands that measure recordings."""
