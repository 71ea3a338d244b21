"""De Alba's three-parameter log-normal model."""
