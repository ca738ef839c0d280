"""Calibrations as charts, maps and tables."""
