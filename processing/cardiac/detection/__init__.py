"""Find the heartbeats in some seconds of plain samples, whatever their shape or timing."""
