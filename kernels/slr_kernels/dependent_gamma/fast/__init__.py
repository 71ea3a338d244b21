"""Packed and reparameterised forms of the model, which the sampler runs on. The tests hold each to `model`."""
