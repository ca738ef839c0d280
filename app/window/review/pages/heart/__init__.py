"""The tabs that only a heart has."""
