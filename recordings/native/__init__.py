"""The Isofield format."""
