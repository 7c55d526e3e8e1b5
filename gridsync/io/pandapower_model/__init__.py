"""The tables of a pandapower net, checked and put in per unit."""
