"""Reserves from expected loss ratios: Bornhuetter-Ferguson, Cape Cod and Benktander."""
