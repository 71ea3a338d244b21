"""What research code is given: a model's density, its simulations and the checks made from them."""
