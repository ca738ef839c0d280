"""Sample tables and geometry tables, however they were saved."""
