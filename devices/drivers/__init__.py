"""Drivers for real hardware and streams."""
