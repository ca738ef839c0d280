"""Independent components, and which of them are heartbeats or blinks."""
