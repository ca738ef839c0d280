"""A fetal scan as charts and rows of text."""
