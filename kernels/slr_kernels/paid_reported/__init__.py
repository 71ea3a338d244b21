"""Payments and case reserves as hierarchical regressions on the state of each origin."""
