"""Noise and faults of single sensors."""
