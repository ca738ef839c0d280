"""Find the beats in a stream, group them by shape, and average them."""
