"""The command line's grammar. It imports nothing heavy, so `--help` is instant."""
