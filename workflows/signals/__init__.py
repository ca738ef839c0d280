"""Measures of unaveraged samples."""
