"""The models, their base class, and the way from a model and triangles to a `Fit`."""
