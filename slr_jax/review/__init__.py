"""A reserve review, from one file of sources, methods and judgements."""
