"""Sriram and Shi's scaled Dirichlet model of incremental loss ratios."""
