"""The tabs that only a head recording has."""
