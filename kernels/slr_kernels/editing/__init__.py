"""Sampling a built-in model whose priors have been replaced, or whose cells have been given an effect."""
