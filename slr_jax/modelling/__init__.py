"""What every model shares: the base class, the registry and the one path from triangles to a `Fit`."""
