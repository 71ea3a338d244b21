"""Pure JAX kernels: arrays in, arrays out."""
