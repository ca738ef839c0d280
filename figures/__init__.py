"""Results as people see them. Only the names in `__all__` are public."""
