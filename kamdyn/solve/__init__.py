"""Integration of any system: single trajectories, batches and noisy ensembles."""
