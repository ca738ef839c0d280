"""The session browser's list and dialogs."""
