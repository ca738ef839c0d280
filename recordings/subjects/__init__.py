"""Who a recording is of: subjects, their sessions, and whether two are one person."""
