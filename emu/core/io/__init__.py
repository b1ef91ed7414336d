"""Bytes and text in and out: files, encodings, JSON, `.npz`, HDF5, Arrow and CSV."""
