"""The results that the window and the command line share, and their forms for people."""
