"""From readings of known fields to the gains, poses and offsets of an array."""
