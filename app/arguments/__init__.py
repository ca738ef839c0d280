"""The command line's grammar, apart from each command's own options."""
