"""What a step is, and what runs steps on a stream. The steps themselves lie above this."""
