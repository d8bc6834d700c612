"""Pattern files, model files and saved results."""
