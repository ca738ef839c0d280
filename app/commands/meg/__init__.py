"""The commands for MEG."""
