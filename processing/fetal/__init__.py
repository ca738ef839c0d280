"""Fetal hearts: separate them from the mother's, follow them, and average their beats."""
