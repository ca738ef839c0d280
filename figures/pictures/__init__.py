"""Pictures and the report, drawn without Qt so that they need no display."""
