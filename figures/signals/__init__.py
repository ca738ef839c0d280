"""What is shown of unaveraged samples."""
