"""Maps and dipoles as results: of one instant, and through a response."""
