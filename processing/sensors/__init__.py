"""What each channel measures, and where."""
