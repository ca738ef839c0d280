"""Write a recording for other tools."""
