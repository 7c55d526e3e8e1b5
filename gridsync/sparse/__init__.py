"""One elimination order, and the factorisations on it that kernels can call."""
