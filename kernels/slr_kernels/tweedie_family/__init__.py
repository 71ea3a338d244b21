"""The Tweedie distributions: densities, variates and the GLM of one line."""
