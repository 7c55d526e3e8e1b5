"""What every layer uses: errors, limits, interrupts, compiled kernels and vector lanes."""
