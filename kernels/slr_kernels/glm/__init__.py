"""Generalised linear models of a triangle."""
