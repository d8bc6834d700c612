"""Following equilibria and basins along a parameter."""
