"""Describe, clean, edit, export and simulate recordings."""
