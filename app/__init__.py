"""The command line and the window. Private, apart from the `isofield` command."""
