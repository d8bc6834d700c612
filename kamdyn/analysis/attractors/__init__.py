"""Attractors of every kind, and their basins."""
