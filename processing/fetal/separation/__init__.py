"""The hearts in one window of plain samples."""
