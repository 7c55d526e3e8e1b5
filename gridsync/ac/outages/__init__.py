"""Many outages of the edges of one island, as kernels for `compiled.for_each`.

All stay on the pattern of the intact island. Nodes that an outage cuts off keep their places, as DARK ones.
"""
