"""Formats of laboratory software."""
