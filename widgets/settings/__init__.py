"""Editors for devices, their channels, and cleaning steps."""
