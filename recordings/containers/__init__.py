"""General containers of arrays: HDF5, MATLAB and NumPy."""
