"""Learn the interference from the recording itself, and tell it from the subject."""
