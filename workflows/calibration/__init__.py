"""Calibration: the procedures, how they are run, and how their results are stored."""
