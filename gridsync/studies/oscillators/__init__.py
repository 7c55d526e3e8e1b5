"""The grid as Kuramoto oscillators: order parameters, sweeps and locked states."""
