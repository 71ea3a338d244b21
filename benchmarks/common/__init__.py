"""What the benchmarks share: clocks, workloads, figures and a JAGS runner."""
