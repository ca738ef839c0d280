"""The calibration procedures, from a file or a device to a result that can be applied."""
