"""What a pipeline does to the subject, beside what it does to the noise."""
