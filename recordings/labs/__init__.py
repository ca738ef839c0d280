"""Formats of laboratory software and of general containers."""
