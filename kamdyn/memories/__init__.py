"""What is stored: kernels, memories and their learning rules."""
