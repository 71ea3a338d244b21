"""Runs kernels written for one unit over many: batching, compilation, threads and progress."""
