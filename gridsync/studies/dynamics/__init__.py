"""Swings: modes, simulations, clearing times and basins."""
