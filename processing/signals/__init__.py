"""Spectra, streaming filters and gaps, on plain arrays. The steps and the beat finder use them."""
