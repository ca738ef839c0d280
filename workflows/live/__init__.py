"""Clean, judge and average a live stream."""
