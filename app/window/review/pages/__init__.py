"""The views of the Review workspace, one to a tab."""
