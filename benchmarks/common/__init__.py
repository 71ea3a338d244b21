"""What the benchmarks share: clocks, effective sample sizes and a JAGS runner."""
