"""What is shown of an averaged beat or an evoked response."""
