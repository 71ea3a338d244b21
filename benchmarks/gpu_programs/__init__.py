"""What a fit would ask of a GPU, counted in the programs that XLA compiles for one."""
