"""The Kuramoto model in time: steps, trajectories, long-time averages and clusters."""
