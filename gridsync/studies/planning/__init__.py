"""Steady states: one operating point, and many changes to it."""
