"""Analyse a scan of a pregnant abdomen: the mother, and each fetus."""
