"""What is shown of a heart."""
