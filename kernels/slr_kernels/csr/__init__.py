"""Meyers' changing settlement rate model."""
