"""Run each from the checkout as `python -m benchmarks.NAME`, one at a time."""
