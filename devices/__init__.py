"""Sources of samples behind one protocol, and the loop that reads them. Private."""
