"""The coordinates, likelihoods and moves that the sampler runs on. The tests hold them to `model`."""
