"""The analysis of a heart, its measures, and what is drawn of them."""
