"""The main window, its workspaces and their workers."""
