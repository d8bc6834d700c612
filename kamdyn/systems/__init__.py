"""The equations, one family per file."""
