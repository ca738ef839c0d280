"""Signal-space separation, and the steps that build on it."""
