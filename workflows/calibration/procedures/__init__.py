"""One module for each calibration procedure, with its settings and its result."""
