"""Pictures, one per function, each drawn into the axes it is given."""
