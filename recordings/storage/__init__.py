"""How a header and samples lie in an Isofield HDF5 file."""
