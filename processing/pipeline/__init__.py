"""Named steps that clean a stream block by block."""
