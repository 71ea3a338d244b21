"""What the chain ladder models share: their kernels' input, their notes, and the way back to a `Forecast`."""
