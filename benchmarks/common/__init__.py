"""What the benchmarks share: clocks, workloads, simulated claims, figures, tables and a JAGS runner."""
