"""The parts behind `jit`. They lean on numba's internals, and `jit` works without them."""
