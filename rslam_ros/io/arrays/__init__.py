"""Recordings in npz, MATLAB and HDF5 files."""
