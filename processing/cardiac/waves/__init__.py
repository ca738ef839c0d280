"""Find where the waves of an averaged beat begin and end, and how surely."""
