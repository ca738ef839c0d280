"""From sources to fields and back: forward models, field maps and dipole fits."""
