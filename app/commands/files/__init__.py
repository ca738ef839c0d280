"""The commands that describe, convert and change recordings."""
