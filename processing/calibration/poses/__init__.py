"""Self-localisation: each sensor's position, direction and gain, from small coils' fields."""
