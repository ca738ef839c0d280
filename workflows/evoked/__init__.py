"""Evoked responses: events, averages and dipoles."""
