"""Mack's distribution-free chain ladder, and the recursive models that share its moments."""
