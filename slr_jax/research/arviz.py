"""A fit in ArviZ's layout."""
