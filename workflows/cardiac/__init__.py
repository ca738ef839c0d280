"""The analysis of a heart: one scan, two side by side, or many."""
