"""The trace view, and what goes with it."""
