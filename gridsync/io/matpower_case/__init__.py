"""MATPOWER's case files, read as data."""
