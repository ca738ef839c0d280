"""What follows a stimulus: triggers, and the power and phase of trials."""
