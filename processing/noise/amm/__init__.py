"""Adaptive multipole models (Tierney et al. 2024), for arrays that lie on the scalp."""
