"""What every detector is built on: the interface, parameters, saved state, kernels and random numbers."""
