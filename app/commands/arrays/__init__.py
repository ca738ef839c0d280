"""The commands that calibrate and design arrays."""
