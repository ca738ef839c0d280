"""What is drawn of unaveraged samples."""
