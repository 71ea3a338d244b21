"""Backtests, scores and model comparison."""
