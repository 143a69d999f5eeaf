"""Formats that other libraries read: neo, MNE, h5py and SciPy."""
