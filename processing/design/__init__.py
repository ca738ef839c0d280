"""Gradiometers as spatial filters, and the size and pitch of an array."""
