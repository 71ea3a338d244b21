"""The four papers' published figures, each with the fit that reproduces it."""
