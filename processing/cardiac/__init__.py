"""From a stream to beats, their average and its measures."""
