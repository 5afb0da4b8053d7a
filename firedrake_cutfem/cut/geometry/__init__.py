"""Cuts, their regions, and the quadrature weights and measures on these."""
