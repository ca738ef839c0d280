"""The work behind the Record workspace, free of Qt."""
