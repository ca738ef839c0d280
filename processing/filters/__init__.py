"""Steps that filter each channel in time."""
