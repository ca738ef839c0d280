"""The commands that run devices and keep sessions."""
