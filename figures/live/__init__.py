"""The live views, ready to draw."""
