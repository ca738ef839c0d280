"""Whole jobs, one function each. Only the names in `__all__` are public."""
