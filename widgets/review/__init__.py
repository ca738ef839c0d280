"""The lists and dialogs of the Review workspace."""
