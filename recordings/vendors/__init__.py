"""Formats that other libraries read."""
