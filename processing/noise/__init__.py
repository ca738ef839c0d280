"""Finding and removing interference."""
