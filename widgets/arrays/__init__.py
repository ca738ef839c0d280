"""The parts of the array editor."""
