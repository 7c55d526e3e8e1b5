"""The `detailed` model: machines with their controls, and inverters, on the lossy network.

A model in `models/` wires blocks together. Running it once, on symbols, gives its equations as a graph.
The start values, the Jacobian and the program that the integrator runs all come from that graph.
"""
