"""Many swing trajectories side by side, one in each *lane* of the processor's vector registers.

No lane reads another, so a trajectory is the same whatever runs beside it.
"""
